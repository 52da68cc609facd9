# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: f564a54d65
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
model: PC
dataset: adressa
learning_rate: 0.005
alpha: 0.03
reg_weight: 0.0001

# The trials, with their validation ndcg@20:
# 0.0418 complete {"learning_rate": 0.001, "alpha": 1.0, "reg_weight": 0.001}
# 0.0644 complete {"learning_rate": 0.005, "alpha": 0.3, "reg_weight": 0.001}
# 0.0438 complete {"learning_rate": 0.001, "alpha": 0.03, "reg_weight": 0.001}
# 0.0437 complete {"learning_rate": 0.001, "alpha": 0.1, "reg_weight": 0.001}
# 0.0695 complete {"learning_rate": 0.005, "alpha": 0.03, "reg_weight": 0.0001}
# 0.0606 complete {"learning_rate": 0.005, "alpha": 1.0, "reg_weight": 0.0001}
# 0.0642 complete {"learning_rate": 0.005, "alpha": 0.03, "reg_weight": 0.001}
# 0.0511 complete {"learning_rate": 0.001, "alpha": 0.03, "reg_weight": 0.0001}
