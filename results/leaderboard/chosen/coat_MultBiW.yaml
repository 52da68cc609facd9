# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: 48a0c6e61f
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
model: MultBiW
dataset: coat
learning_rate: 0.005
multbiw_epochs: 20
reg_weight: 1.0e-05
n_layers: 2

# The trials, with their validation ndcg@20:
# 0.1489 complete {"learning_rate": 0.001, "multbiw_epochs": 200, "reg_weight": 1e-05, "n_layers": 2}
# 0.1274 complete {"learning_rate": 0.005, "multbiw_epochs": 200, "reg_weight": 1e-06, "n_layers": 0}
# 0.1667 complete {"learning_rate": 0.005, "multbiw_epochs": 20, "reg_weight": 1e-06, "n_layers": 2}
# 0.1512 complete {"learning_rate": 0.001, "multbiw_epochs": 20, "reg_weight": 1e-05, "n_layers": 2}
# 0.1488 complete {"learning_rate": 0.001, "multbiw_epochs": 200, "reg_weight": 1e-06, "n_layers": 2}
# 0.1507 complete {"learning_rate": 0.001, "multbiw_epochs": 20, "reg_weight": 1e-06, "n_layers": 2}
# 0.1283 complete {"learning_rate": 0.001, "multbiw_epochs": 200, "reg_weight": 1e-05, "n_layers": 0}
# 0.1668 complete {"learning_rate": 0.005, "multbiw_epochs": 20, "reg_weight": 1e-05, "n_layers": 2}
