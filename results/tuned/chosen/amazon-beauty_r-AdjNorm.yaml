# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: 55b2fff505
protocol: holdout
embedding_size: 128
model: r-AdjNorm
dataset: amazon-beauty
learning_rate: 0.002
reg_weight: 1.0e-05
n_layers: 2
r: 0.95

# The trials, with their validation ndcg@20:
# 0.1357 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3, "r": 0.85}
# 0.1351 complete {"learning_rate": 0.004, "reg_weight": 0.0001, "n_layers": 3, "r": 0.95}
# 0.1367 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2, "r": 0.85}
# 0.1315 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 3, "r": 1.05}
# 0.1369 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 4, "r": 1.05}
# 0.1376 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3, "r": 0.55}
# 0.1334 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 4, "r": 0.95}
# 0.1383 complete {"learning_rate": 0.002, "reg_weight": 1e-05, "n_layers": 2, "r": 0.95}
# 0.1314 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 3, "r": 0.65}
# 0.1261 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 4, "r": 0.75}
