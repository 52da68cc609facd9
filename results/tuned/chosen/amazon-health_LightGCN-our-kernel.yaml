# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: 8e55564ca6
protocol: holdout
embedding_size: 128
alpha: 0.0
model: PC
dataset: amazon-health
learning_rate: 0.001
reg_weight: 0.001
n_layers: 2

# The trials, with their validation ndcg@20:
# 0.0863 complete {"learning_rate": 0.004, "reg_weight": 0.0001, "n_layers": 3}
# 0.0857 complete {"learning_rate": 0.004, "reg_weight": 0.001, "n_layers": 2}
# 0.0876 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3}
# 0.0872 complete {"learning_rate": 0.0005, "reg_weight": 0.0001, "n_layers": 2}
# 0.0864 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 4}
# 0.0854 complete {"learning_rate": 0.004, "reg_weight": 0.0001, "n_layers": 2}
# 0.0877 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2}
# 0.0860 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3}
# 0.0805 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 4}
# 0.0873 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 3}
