# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: a064356c03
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
model: SimGCL
dataset: coat
learning_rate: 0.005
simgcl_weight: 0.02
simgcl_noise: 0.1

# The trials, with their validation ndcg@20:
# 0.0644 complete {"learning_rate": 0.001, "simgcl_weight": 0.5, "simgcl_noise": 0.2}
# 0.1322 complete {"learning_rate": 0.005, "simgcl_weight": 0.2, "simgcl_noise": 0.2}
# 0.1619 complete {"learning_rate": 0.001, "simgcl_weight": 0.02, "simgcl_noise": 0.2}
# 0.1626 complete {"learning_rate": 0.001, "simgcl_weight": 0.05, "simgcl_noise": 0.2}
# 0.1730 complete {"learning_rate": 0.005, "simgcl_weight": 0.02, "simgcl_noise": 0.1}
# 0.0977 complete {"learning_rate": 0.005, "simgcl_weight": 0.5, "simgcl_noise": 0.1}
# 0.1702 complete {"learning_rate": 0.005, "simgcl_weight": 0.02, "simgcl_noise": 0.2}
# 0.1637 complete {"learning_rate": 0.001, "simgcl_weight": 0.02, "simgcl_noise": 0.1}
