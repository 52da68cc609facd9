# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: 2f529a1cf2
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
model: XSimGCL
dataset: amazon-beauty
learning_rate: 0.001
xsimgcl_weight: 0.05
xsimgcl_noise: 0.2

# The trials, with their validation ndcg@20:
# 0.1035 complete {"learning_rate": 0.001, "xsimgcl_weight": 0.5, "xsimgcl_noise": 0.2}
# 0.1421 complete {"learning_rate": 0.005, "xsimgcl_weight": 0.2, "xsimgcl_noise": 0.2}
# 0.1429 complete {"learning_rate": 0.001, "xsimgcl_weight": 0.02, "xsimgcl_noise": 0.2}
# 0.1495 complete {"learning_rate": 0.001, "xsimgcl_weight": 0.05, "xsimgcl_noise": 0.2}
# 0.1476 complete {"learning_rate": 0.005, "xsimgcl_weight": 0.02, "xsimgcl_noise": 0.1}
# 0.1061 complete {"learning_rate": 0.005, "xsimgcl_weight": 0.5, "xsimgcl_noise": 0.1}
# 0.1456 complete {"learning_rate": 0.005, "xsimgcl_weight": 0.02, "xsimgcl_noise": 0.2}
# 0.1472 complete {"learning_rate": 0.001, "xsimgcl_weight": 0.02, "xsimgcl_noise": 0.1}
