# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: b98fc070b9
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
model: PD
dataset: amazon-beauty
learning_rate: 0.005
pd_gamma: 0.02
n_layers: 2

# The trials, with their validation ndcg@20:
# 0.1253 complete {"learning_rate": 0.001, "pd_gamma": 0.24, "n_layers": 2}
# 0.1316 complete {"learning_rate": 0.005, "pd_gamma": 0.12, "n_layers": 2}
# 0.1329 complete {"learning_rate": 0.001, "pd_gamma": 0.02, "n_layers": 2}
# 0.1293 complete {"learning_rate": 0.001, "pd_gamma": 0.06, "n_layers": 2}
# 0.1226 complete {"learning_rate": 0.005, "pd_gamma": 0.02, "n_layers": 0}
# 0.1068 complete {"learning_rate": 0.005, "pd_gamma": 0.24, "n_layers": 0}
# 0.1361 complete {"learning_rate": 0.005, "pd_gamma": 0.02, "n_layers": 2}
# 0.1232 complete {"learning_rate": 0.001, "pd_gamma": 0.02, "n_layers": 0}
