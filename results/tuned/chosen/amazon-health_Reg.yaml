# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: 088abb6350
protocol: holdout
embedding_size: 128
model: Reg
dataset: amazon-health
learning_rate: 0.001
reg_weight: 0.001
n_layers: 3
gamma: 0.03

# The trials, with their validation ndcg@20:
# 0.0866 complete {"learning_rate": 0.004, "reg_weight": 0.0001, "n_layers": 3, "gamma": 0.1}
# 0.0896 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3, "gamma": 0.03}
# 0.0874 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2, "gamma": 0.03}
# 0.0876 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 3, "gamma": 0.003}
# 0.0874 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 3, "gamma": 0.001}
# 0.0868 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3, "gamma": 0.001}
# 0.0874 complete {"learning_rate": 0.002, "reg_weight": 1e-05, "n_layers": 2, "gamma": 0.1}
# 0.0881 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 4, "gamma": 0.1}
# 0.0800 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 4, "gamma": 0.01}
# 0.0881 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 3, "gamma": 0.003}
