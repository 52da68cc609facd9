# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: 9130c15ac8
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
dataset: coat
learning_rate: 0.001
xsimgcl_weight: 0.02
xsimgcl_noise: 0.1

# The trials, with their validation ndcg@20:
# 0.1223 complete {"learning_rate": 0.001, "xsimgcl_weight": 0.5, "xsimgcl_noise": 0.2}
# 0.1514 complete {"learning_rate": 0.005, "xsimgcl_weight": 0.2, "xsimgcl_noise": 0.2}
# 0.1711 complete {"learning_rate": 0.001, "xsimgcl_weight": 0.02, "xsimgcl_noise": 0.2}
# 0.1619 complete {"learning_rate": 0.001, "xsimgcl_weight": 0.05, "xsimgcl_noise": 0.2}
# 0.1671 complete {"learning_rate": 0.005, "xsimgcl_weight": 0.02, "xsimgcl_noise": 0.1}
# 0.1290 complete {"learning_rate": 0.005, "xsimgcl_weight": 0.5, "xsimgcl_noise": 0.1}
# 0.1690 complete {"learning_rate": 0.005, "xsimgcl_weight": 0.02, "xsimgcl_noise": 0.2}
# 0.1730 complete {"learning_rate": 0.001, "xsimgcl_weight": 0.02, "xsimgcl_noise": 0.1}
