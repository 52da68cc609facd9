# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: 637bbbf1f2
protocol: holdout
embedding_size: 128
model: PC
dataset: amazon-health
learning_rate: 0.0005
reg_weight: 0.0001
n_layers: 2
alpha: 0.05
beta: 0.5

# The trials, with their validation ndcg@20:
# 0.0859 complete {"learning_rate": 0.002, "reg_weight": 0.0001, "n_layers": 4, "alpha": 0.05, "beta": 0.9}
# 0.0825 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3, "alpha": 0.2, "beta": 0.5}
# 0.0827 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2, "alpha": 0.2, "beta": 0.5}
# 0.0864 complete {"learning_rate": 0.0005, "reg_weight": 0.0001, "n_layers": 2, "alpha": 0.05, "beta": 0.5}
# 0.0862 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3, "alpha": 0.02, "beta": 0.5}
# 0.0800 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 4, "alpha": 0.05, "beta": 0.5}
# 0.0848 complete {"learning_rate": 0.002, "reg_weight": 1e-05, "n_layers": 2, "alpha": 0.1, "beta": 0.5}
# 0.0857 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 4, "alpha": 0.02, "beta": 0.9}
# 0.0829 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 4, "alpha": 0.2, "beta": 0.1}
# 0.0801 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 4, "alpha": 0.05, "beta": 0.9}
