# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: 10a8dbee3f
protocol: holdout
embedding_size: 128
model: APDA
dataset: amazon-health
learning_rate: 0.001
reg_weight: 0.001
n_layers: 3
residual: 0.8
edge_weighting: exponential

# The trials, with their validation ndcg@20:
# 0.0941 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3, "residual": 0.8, "edge_weighting": "exponential"}
# 0.0839 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 2, "residual": 0.8, "edge_weighting": "linear"}
# 0.0843 complete {"learning_rate": 0.002, "reg_weight": 0.0001, "n_layers": 4, "residual": 0.4, "edge_weighting": "linear"}
# 0.0839 complete {"learning_rate": 0.004, "reg_weight": 0.001, "n_layers": 4, "residual": 0.8, "edge_weighting": "linear"}
# 0.0854 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3, "residual": 0.4, "edge_weighting": "linear"}
# 0.0864 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 3, "residual": 0.2, "edge_weighting": "linear"}
# 0.0909 complete {"learning_rate": 0.002, "reg_weight": 0.0001, "n_layers": 2, "residual": 0.6, "edge_weighting": "exponential"}
# 0.0857 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2, "residual": 0.4, "edge_weighting": "linear"}
# 0.0853 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 3, "residual": 0.4, "edge_weighting": "linear"}
# 0.0914 complete {"learning_rate": 0.002, "reg_weight": 0.0001, "n_layers": 2, "residual": 0.8, "edge_weighting": "exponential"}
