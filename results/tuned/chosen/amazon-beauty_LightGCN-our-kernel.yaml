# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: e30526ef06
protocol: holdout
embedding_size: 128
alpha: 0.0
model: PC
dataset: amazon-beauty
learning_rate: 0.004
reg_weight: 0.0001
n_layers: 2

# The trials, with their validation ndcg@20:
# 0.1374 complete {"learning_rate": 0.004, "reg_weight": 0.0001, "n_layers": 3}
# 0.1380 complete {"learning_rate": 0.004, "reg_weight": 0.001, "n_layers": 2}
# 0.1356 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3}
# 0.1362 complete {"learning_rate": 0.0005, "reg_weight": 0.0001, "n_layers": 2}
# 0.1332 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 4}
# 0.1370 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2}
# 0.1419 complete {"learning_rate": 0.004, "reg_weight": 0.0001, "n_layers": 2}
# 0.1281 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 4}
# 0.1344 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 3}
# 0.1378 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3}
