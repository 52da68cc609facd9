# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: ca2e3be925
protocol: holdout
popularity_sweep:
- -0.9
- -0.7
- -0.5
- -0.4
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
- 0.5
embedding_size: 64
train_batch_size: 256
max_steps_per_epoch: 40
epochs: 200
eval_step: 1
stopping_step: 15
model: MACR
dataset: amazon-beauty
learning_rate: 0.005
macr_c: 0.0
n_layers: 2

# The trials, with their validation ndcg@20:
# 0.0188 complete {"learning_rate": 0.001, "macr_c": 40.0, "n_layers": 2}
# 0.1350 complete {"learning_rate": 0.005, "macr_c": 10.0, "n_layers": 2}
# 0.1330 complete {"learning_rate": 0.001, "macr_c": 0.0, "n_layers": 2}
# 0.0784 complete {"learning_rate": 0.001, "macr_c": 3.0, "n_layers": 2}
# 0.1234 complete {"learning_rate": 0.005, "macr_c": 0.0, "n_layers": 0}
# 0.1226 complete {"learning_rate": 0.005, "macr_c": 40.0, "n_layers": 0}
# 0.1351 complete {"learning_rate": 0.005, "macr_c": 0.0, "n_layers": 2}
# 0.1303 complete {"learning_rate": 0.001, "macr_c": 0.0, "n_layers": 0}
