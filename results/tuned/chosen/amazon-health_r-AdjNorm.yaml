# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: e76a923a77
protocol: holdout
embedding_size: 128
model: r-AdjNorm
dataset: amazon-health
learning_rate: 0.0005
reg_weight: 0.001
n_layers: 4
r: 0.75

# The trials, with their validation ndcg@20:
# 0.0864 complete {"learning_rate": 0.004, "reg_weight": 0.0001, "n_layers": 3, "r": 0.95}
# 0.0883 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2, "r": 0.85}
# 0.0884 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3, "r": 0.85}
# 0.0868 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 4, "r": 1.05}
# 0.0865 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 3, "r": 1.05}
# 0.0861 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3, "r": 0.55}
# 0.0865 complete {"learning_rate": 0.002, "reg_weight": 1e-05, "n_layers": 2, "r": 0.95}
# 0.0872 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 4, "r": 0.95}
# 0.0871 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 3, "r": 0.65}
# 0.0895 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 4, "r": 0.75}
