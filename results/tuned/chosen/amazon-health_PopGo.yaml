# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: 8b509da9b1
protocol: holdout
embedding_size: 128
model: PopGo
dataset: amazon-health
learning_rate: 0.004
reg_weight: 1.0e-05
n_layers: 2
tau1: 0.1
similarity: dot

# The trials, with their validation ndcg@20:
# 0.0939 complete {"learning_rate": 0.002, "reg_weight": 0.0001, "n_layers": 4, "tau1": 0.07, "similarity": "dot"}
# 0.0861 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3, "tau1": 0.1, "similarity": "cosine"}
# 0.0961 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 2, "tau1": 0.1, "similarity": "dot"}
# 0.0925 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 3, "tau1": 0.07, "similarity": "dot"}
# 0.0890 complete {"learning_rate": 0.004, "reg_weight": 0.001, "n_layers": 4, "tau1": 0.15, "similarity": "cosine"}
# 0.0937 complete {"learning_rate": 0.0005, "reg_weight": 0.0001, "n_layers": 2, "tau1": 0.1, "similarity": "dot"}
# 0.0861 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 4, "tau1": 0.07, "similarity": "cosine"}
# 0.0891 complete {"learning_rate": 0.001, "reg_weight": 1e-05, "n_layers": 4, "tau1": 0.15, "similarity": "cosine"}
# 0.0921 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2, "tau1": 0.15, "similarity": "dot"}
# 0.0845 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3, "tau1": 0.15, "similarity": "cosine"}
