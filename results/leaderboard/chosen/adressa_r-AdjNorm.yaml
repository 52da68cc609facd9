# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: 44f2c15071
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
dataset: adressa
learning_rate: 0.005
r: 0.55
reg_weight: 0.0001

# The trials, with their validation ndcg@20:
# 0.0545 complete {"learning_rate": 0.001, "r": 1.0, "reg_weight": 0.001}
# 0.0645 complete {"learning_rate": 0.005, "r": 0.8, "reg_weight": 0.001}
# 0.0439 complete {"learning_rate": 0.001, "r": 0.55, "reg_weight": 0.001}
# 0.0460 complete {"learning_rate": 0.001, "r": 0.65, "reg_weight": 0.001}
# 0.0679 complete {"learning_rate": 0.005, "r": 0.55, "reg_weight": 0.0001}
# 0.0598 complete {"learning_rate": 0.005, "r": 1.0, "reg_weight": 0.0001}
# 0.0661 complete {"learning_rate": 0.005, "r": 0.55, "reg_weight": 0.001}
# 0.0503 complete {"learning_rate": 0.001, "r": 0.55, "reg_weight": 0.0001}
