# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: 1b24969c57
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
model: Reg
dataset: adressa
learning_rate: 0.005
gamma: 0.001
reg_weight: 0.0001

# The trials, with their validation ndcg@20:
# 0.0488 complete {"learning_rate": 0.001, "gamma": 1.0, "reg_weight": 0.001}
# 0.0652 complete {"learning_rate": 0.005, "gamma": 0.1, "reg_weight": 0.001}
# 0.0443 complete {"learning_rate": 0.001, "gamma": 0.001, "reg_weight": 0.001}
# 0.0485 complete {"learning_rate": 0.001, "gamma": 0.01, "reg_weight": 0.001}
# 0.0686 complete {"learning_rate": 0.005, "gamma": 0.001, "reg_weight": 0.0001}
# 0.0641 complete {"learning_rate": 0.005, "gamma": 1.0, "reg_weight": 0.0001}
# 0.0637 complete {"learning_rate": 0.005, "gamma": 0.001, "reg_weight": 0.001}
# 0.0522 complete {"learning_rate": 0.001, "gamma": 0.001, "reg_weight": 0.0001}
