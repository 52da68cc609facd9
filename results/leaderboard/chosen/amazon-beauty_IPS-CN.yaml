# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: fdb99980c5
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
model: IPS-CN
dataset: amazon-beauty
learning_rate: 0.005
reg_weight: 0.001
n_layers: 2

# The trials, with their validation ndcg@20:
# 0.1209 complete {"learning_rate": 0.001, "reg_weight": 0.01, "n_layers": 2}
# 0.1387 complete {"learning_rate": 0.005, "reg_weight": 0.001, "n_layers": 2}
# 0.1285 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 2}
# 0.1284 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 2}
# 0.1208 complete {"learning_rate": 0.005, "reg_weight": 1e-05, "n_layers": 0}
# 0.1265 complete {"learning_rate": 0.005, "reg_weight": 0.01, "n_layers": 0}
# 0.1355 complete {"learning_rate": 0.005, "reg_weight": 1e-05, "n_layers": 2}
# 0.1274 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 0}
