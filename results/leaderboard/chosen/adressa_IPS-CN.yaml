# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: eee3073b3d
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
dataset: adressa
learning_rate: 0.005
reg_weight: 1.0e-05
n_layers: 2

# The trials, with their validation ndcg@20:
# 0.0480 complete {"learning_rate": 0.001, "reg_weight": 0.01, "n_layers": 2}
# 0.0547 complete {"learning_rate": 0.005, "reg_weight": 0.001, "n_layers": 2}
# 0.0697 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 2}
# 0.0666 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 2}
# 0.0560 complete {"learning_rate": 0.005, "reg_weight": 1e-05, "n_layers": 0}
# 0.0463 complete {"learning_rate": 0.005, "reg_weight": 0.01, "n_layers": 0}
# 0.0729 complete {"learning_rate": 0.005, "reg_weight": 1e-05, "n_layers": 2}
# 0.0549 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 0}
