loss_type: softmax
similarity: cosine
epoch_sampling: interactions
n_layers: 2
learning_rate: 0.003
max_steps_per_epoch: 40
stopping_step: 5
# The larger datasets learn at a higher rate, to finish sooner. The temperatures and the power were
# chosen on validation data; amazon-movies takes those of amazon-cds without a search. That temperature and power
# lower the bias, but would cost 12% of the validation NDCG on Epinions and 23% on Electronics.
by_dataset:
  epinions: {learning_rate: 0.006}
  amazon-electronics: {learning_rate: 0.006}
  amazon-cds: &sharper {learning_rate: 0.006, softmax_temperature: 0.11, negative_power: 0.3}
  amazon-movies: *sharper
