# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: e8632cd483
protocol: holdout
embedding_size: 128
model: HetroFair
dataset: amazon-beauty
learning_rate: 0.001
reg_weight: 1.0e-05
n_layers: 3
delta: 0.8

# The trials, with their validation ndcg@20:
# 0.1389 complete {"learning_rate": 0.004, "reg_weight": 0.0001, "n_layers": 3, "delta": 0.7}
# 0.1359 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2, "delta": 0.6}
# 0.1414 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3, "delta": 0.6}
# 0.1369 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 4, "delta": 0.8}
# 0.1437 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 3, "delta": 0.8}
# 0.1401 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3, "delta": 0.3}
# 0.1388 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 4, "delta": 0.7}
# 0.1417 complete {"learning_rate": 0.002, "reg_weight": 1e-05, "n_layers": 2, "delta": 0.9}
# 0.1399 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 4, "delta": 0.7}
# 0.1409 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 3, "delta": 0.9}
