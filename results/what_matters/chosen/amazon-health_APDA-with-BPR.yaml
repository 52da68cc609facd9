# Chosen by ndcg@20 on validation data, from 6 trials with seed 2020.
# Digest of the search: 4b8353bb65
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
loss_type: BPR
model: APDA
dataset: amazon-health
learning_rate: 0.001
reg_weight: 0.01

# The trials, with their validation ndcg@20:
# 0.0910 complete {"learning_rate": 0.001, "reg_weight": 0.01}
# 0.0886 complete {"learning_rate": 0.005, "reg_weight": 0.001}
# 0.0903 complete {"learning_rate": 0.005, "reg_weight": 0.01}
# 0.0902 complete {"learning_rate": 0.001, "reg_weight": 0.001}
# 0.0902 complete {"learning_rate": 0.001, "reg_weight": 0.0001}
# 0.0883 complete {"learning_rate": 0.005, "reg_weight": 0.0001}
