# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: a39ac05aa8
protocol: holdout
embedding_size: 128
model: Reg
dataset: amazon-beauty
learning_rate: 0.002
reg_weight: 1.0e-05
n_layers: 2
gamma: 0.1

# The trials, with their validation ndcg@20:
# 0.1375 complete {"learning_rate": 0.004, "reg_weight": 0.0001, "n_layers": 3, "gamma": 0.1}
# 0.1309 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3, "gamma": 0.03}
# 0.1371 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2, "gamma": 0.03}
# 0.1318 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 3, "gamma": 0.003}
# 0.1325 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 3, "gamma": 0.001}
# 0.1393 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3, "gamma": 0.001}
# 0.1337 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 4, "gamma": 0.1}
# 0.1320 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 3, "gamma": 0.003}
# 0.1107 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 4, "gamma": 0.01}
# 0.1414 complete {"learning_rate": 0.002, "reg_weight": 1e-05, "n_layers": 2, "gamma": 0.1}
