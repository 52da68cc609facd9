# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: 4432810cae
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
dataset: amazon-beauty
learning_rate: 0.005
alpha: 0.03
reg_weight: 0.001

# The trials, with their validation ndcg@20:
# 0.0430 complete {"learning_rate": 0.001, "alpha": 1.0, "reg_weight": 0.001}
# 0.1254 complete {"learning_rate": 0.005, "alpha": 0.3, "reg_weight": 0.001}
# 0.1316 complete {"learning_rate": 0.001, "alpha": 0.03, "reg_weight": 0.001}
# 0.1319 complete {"learning_rate": 0.001, "alpha": 0.1, "reg_weight": 0.001}
# 0.1313 complete {"learning_rate": 0.005, "alpha": 0.03, "reg_weight": 0.0001}
# 0.0429 complete {"learning_rate": 0.005, "alpha": 1.0, "reg_weight": 0.0001}
# 0.1336 complete {"learning_rate": 0.005, "alpha": 0.03, "reg_weight": 0.001}
# 0.1327 complete {"learning_rate": 0.001, "alpha": 0.03, "reg_weight": 0.0001}
