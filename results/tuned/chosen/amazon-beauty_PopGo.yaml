# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: 9e398a2d23
protocol: holdout
embedding_size: 128
model: PopGo
dataset: amazon-beauty
learning_rate: 0.0005
reg_weight: 0.001
n_layers: 4
tau1: 0.07
similarity: cosine

# The trials, with their validation ndcg@20:
# 0.1549 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3, "tau1": 0.1, "similarity": "cosine"}
# 0.1547 complete {"learning_rate": 0.002, "reg_weight": 0.0001, "n_layers": 4, "tau1": 0.07, "similarity": "dot"}
# 0.1553 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 2, "tau1": 0.1, "similarity": "dot"}
# 0.1542 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 3, "tau1": 0.07, "similarity": "dot"}
# 0.1511 complete {"learning_rate": 0.004, "reg_weight": 0.001, "n_layers": 4, "tau1": 0.15, "similarity": "cosine"}
# 0.1593 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 4, "tau1": 0.07, "similarity": "cosine"}
# 0.1540 complete {"learning_rate": 0.0005, "reg_weight": 0.0001, "n_layers": 2, "tau1": 0.1, "similarity": "dot"}
# 0.1522 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 4, "tau1": 0.15, "similarity": "cosine"}
# 0.1476 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3, "tau1": 0.15, "similarity": "cosine"}
# 0.1467 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2, "tau1": 0.15, "similarity": "dot"}
