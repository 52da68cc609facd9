# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: c72138f064
protocol: holdout
embedding_size: 128
feature_weighting: false
model: HetroFair
dataset: amazon-health
learning_rate: 0.004
reg_weight: 0.0001
n_layers: 3
delta: 0.5

# The trials, with their validation ndcg@20:
# 0.0850 complete {"learning_rate": 0.004, "reg_weight": 0.0001, "n_layers": 3, "delta": 0.5}
# 0.0847 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3, "delta": 0.4}
# 0.0847 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2, "delta": 0.4}
# none failed {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 3, "delta": 0.1}
# 0.0721 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 4, "delta": 0.5}
# none failed {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3, "delta": 0.1}
# 0.0801 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 3, "delta": 0.2}
# 0.0831 complete {"learning_rate": 0.002, "reg_weight": 1e-05, "n_layers": 2, "delta": 0.5}
# none failed {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 4, "delta": 0.3}
# 0.0821 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 3, "delta": 0.2}
