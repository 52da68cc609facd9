# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: e7025b0e49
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
model: r-AdjNorm
dataset: amazon-beauty
learning_rate: 0.005
r: 0.8
reg_weight: 0.001

# The trials, with their validation ndcg@20:
# 0.1312 complete {"learning_rate": 0.001, "r": 1.0, "reg_weight": 0.001}
# 0.1364 complete {"learning_rate": 0.005, "r": 0.8, "reg_weight": 0.001}
# 0.1317 complete {"learning_rate": 0.001, "r": 0.55, "reg_weight": 0.001}
# 0.1347 complete {"learning_rate": 0.001, "r": 0.65, "reg_weight": 0.001}
# 0.1329 complete {"learning_rate": 0.005, "r": 0.55, "reg_weight": 0.0001}
# 0.1342 complete {"learning_rate": 0.005, "r": 1.0, "reg_weight": 0.0001}
# 0.1339 complete {"learning_rate": 0.005, "r": 0.55, "reg_weight": 0.001}
# 0.1323 complete {"learning_rate": 0.001, "r": 0.55, "reg_weight": 0.0001}
