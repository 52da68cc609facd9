# The training, for our graph models. It is the recipe of `fast`, with one learning rate for all data.
loss_type: softmax
similarity: cosine
epoch_sampling: interactions
softmax_temperature: auto
n_layers: 2
learning_rate: 0.006
max_steps_per_epoch: 40
stopping_step: 5
# The search, for any model.
accuracy_budget: 0.03         # share of the best validation NDCG that may go for more even exposure
refit: true                   # train again on training plus validation data
valid_users: 10000
blend_term: LocalRidge
price_curve: saturating
fair_weights: [0.0, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0]
fair_popularities: [-0.8, -0.7, -0.6, -0.5, -0.4, -0.3, -0.2, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2, 0.3, 0.4]
fair_recencies: [0.0, 0.25, 0.5, 0.75, 1.0]
fair_prices: [0.02, 0.05, 0.08, 0.12, 0.17, 0.23, 0.3]
fair_lifts: [0.0]             # the values of tail_lift to try; `fit` has a list of its own
# The replay of `fit`, on a log with times. Its scores are log-odds, so its prices are on another scale.
replay_prices: [0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 0.95, 1.1, 1.3, 1.55, 1.8, 2.1, 2.5, 3.0]
replay_epochs: 6              # of the graph model, before the first window
replay_further_epochs: 1      # for each later window, and for the final model
