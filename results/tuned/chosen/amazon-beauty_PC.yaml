# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: db25bd994f
protocol: holdout
embedding_size: 128
model: PC
dataset: amazon-beauty
learning_rate: 0.002
reg_weight: 1.0e-05
n_layers: 2
alpha: 0.1
beta: 0.5

# The trials, with their validation ndcg@20:
# 0.1347 complete {"learning_rate": 0.002, "reg_weight": 0.0001, "n_layers": 4, "alpha": 0.05, "beta": 0.9}
# 0.1325 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3, "alpha": 0.2, "beta": 0.5}
# 0.1364 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2, "alpha": 0.2, "beta": 0.5}
# 0.1286 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 4, "alpha": 0.05, "beta": 0.5}
# 0.1357 complete {"learning_rate": 0.0005, "reg_weight": 0.0001, "n_layers": 2, "alpha": 0.05, "beta": 0.5}
# 0.1373 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3, "alpha": 0.02, "beta": 0.5}
# 0.1375 complete {"learning_rate": 0.002, "reg_weight": 1e-05, "n_layers": 2, "alpha": 0.1, "beta": 0.5}
# 0.1320 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 4, "alpha": 0.02, "beta": 0.9}
# 0.1288 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 4, "alpha": 0.05, "beta": 0.9}
# 0.1310 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 4, "alpha": 0.2, "beta": 0.1}
