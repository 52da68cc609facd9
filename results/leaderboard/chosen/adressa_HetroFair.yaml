# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: 9defbe32d6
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
model: HetroFair
dataset: adressa
learning_rate: 0.001
delta: 0.3
reg_weight: 0.001

# The trials, with their validation ndcg@20:
# 0.0702 complete {"learning_rate": 0.001, "delta": 0.8, "reg_weight": 0.001}
# 0.0682 complete {"learning_rate": 0.005, "delta": 0.6, "reg_weight": 0.001}
# 0.0706 complete {"learning_rate": 0.001, "delta": 0.3, "reg_weight": 0.001}
# 0.0698 complete {"learning_rate": 0.001, "delta": 0.45, "reg_weight": 0.001}
# 0.0684 complete {"learning_rate": 0.005, "delta": 0.3, "reg_weight": 0.0001}
# 0.0687 complete {"learning_rate": 0.005, "delta": 0.8, "reg_weight": 0.0001}
# 0.0654 complete {"learning_rate": 0.005, "delta": 0.3, "reg_weight": 0.001}
# 0.0678 complete {"learning_rate": 0.001, "delta": 0.3, "reg_weight": 0.0001}
