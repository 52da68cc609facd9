# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: 2bcb074023
protocol: holdout
embedding_size: 128
model: HetroFair
dataset: amazon-health
learning_rate: 0.001
reg_weight: 0.001
n_layers: 2
delta: 0.6

# The trials, with their validation ndcg@20:
# 0.0862 complete {"learning_rate": 0.004, "reg_weight": 0.0001, "n_layers": 3, "delta": 0.7}
# 0.0882 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3, "delta": 0.6}
# 0.0888 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2, "delta": 0.6}
# 0.0865 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 3, "delta": 0.8}
# 0.0865 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 4, "delta": 0.8}
# 0.0809 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3, "delta": 0.3}
# 0.0878 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 4, "delta": 0.7}
# 0.0868 complete {"learning_rate": 0.002, "reg_weight": 1e-05, "n_layers": 2, "delta": 0.9}
# 0.0878 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 4, "delta": 0.7}
# 0.0866 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 3, "delta": 0.9}
