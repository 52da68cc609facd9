# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: b03ab5657a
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
model: MF
dataset: adressa
learning_rate: 0.001
reg_weight: 0.0001

# The trials, with their validation ndcg@20:
# 0.0260 complete {"learning_rate": 0.001, "reg_weight": 0.1}
# 0.0262 complete {"learning_rate": 0.005, "reg_weight": 0.1}
# 0.0370 complete {"learning_rate": 0.005, "reg_weight": 0.03}
# 0.0476 complete {"learning_rate": 0.001, "reg_weight": 0.0001}
# 0.0461 complete {"learning_rate": 0.005, "reg_weight": 0.001}
# 0.0308 complete {"learning_rate": 0.001, "reg_weight": 0.03}
# 0.0473 complete {"learning_rate": 0.001, "reg_weight": 0.0003}
# 0.0424 complete {"learning_rate": 0.001, "reg_weight": 0.01}
