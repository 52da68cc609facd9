# Chosen by ndcg@20 on validation data, from 6 trials with seed 2020.
# Digest of the search: bb0f76707e
protocol: holdout
popularity_sweep:
- -0.3
- -0.25
- -0.2
- -0.15
- -0.1
- -0.05
- 0.0
- 0.05
- 0.1
- 0.2
- 0.3
embedding_size: 64
train_batch_size: 256
max_steps_per_epoch: 40
epoch_sampling: interactions
epochs: 200
stopping_step: 15
n_layers: 2
loss_type: softmax
similarity: cosine
n_negatives: 4096
model: APDA
dataset: amazon-health
learning_rate: 0.005
softmax_temperature: 0.2

# The trials, with their validation ndcg@20:
# 0.0772 complete {"learning_rate": 0.001, "softmax_temperature": 0.2}
# 0.0754 complete {"learning_rate": 0.005, "softmax_temperature": 0.15}
# 0.0834 complete {"learning_rate": 0.005, "softmax_temperature": 0.2}
# 0.0752 complete {"learning_rate": 0.001, "softmax_temperature": 0.15}
# 0.0688 complete {"learning_rate": 0.001, "softmax_temperature": 0.1}
# 0.0695 complete {"learning_rate": 0.005, "softmax_temperature": 0.1}
