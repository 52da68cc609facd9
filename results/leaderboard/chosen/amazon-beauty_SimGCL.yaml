# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: 19e86a852d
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
dataset: amazon-beauty
learning_rate: 0.001
simgcl_weight: 0.05
simgcl_noise: 0.2

# The trials, with their validation ndcg@20:
# 0.1232 complete {"learning_rate": 0.001, "simgcl_weight": 0.5, "simgcl_noise": 0.2}
# 0.1417 complete {"learning_rate": 0.005, "simgcl_weight": 0.2, "simgcl_noise": 0.2}
# 0.1454 complete {"learning_rate": 0.001, "simgcl_weight": 0.02, "simgcl_noise": 0.2}
# 0.1495 complete {"learning_rate": 0.001, "simgcl_weight": 0.05, "simgcl_noise": 0.2}
# 0.1480 complete {"learning_rate": 0.005, "simgcl_weight": 0.02, "simgcl_noise": 0.1}
# 0.1151 complete {"learning_rate": 0.005, "simgcl_weight": 0.5, "simgcl_noise": 0.1}
# 0.1476 complete {"learning_rate": 0.005, "simgcl_weight": 0.02, "simgcl_noise": 0.2}
# 0.1478 complete {"learning_rate": 0.001, "simgcl_weight": 0.02, "simgcl_noise": 0.1}
