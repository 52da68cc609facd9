# Chosen by ndcg@20 on validation data, from 10 trials with seed 2020.
# Digest of the search: bad9a2ad67
protocol: holdout
embedding_size: 128
model: APDA
dataset: amazon-beauty
learning_rate: 0.001
reg_weight: 0.001
n_layers: 3
residual: 0.8
edge_weighting: exponential

# The trials, with their validation ndcg@20:
# 0.1497 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 3, "residual": 0.8, "edge_weighting": "exponential"}
# 0.1262 complete {"learning_rate": 0.002, "reg_weight": 0.0001, "n_layers": 4, "residual": 0.4, "edge_weighting": "linear"}
# 0.1381 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 2, "residual": 0.8, "edge_weighting": "linear"}
# 0.1219 complete {"learning_rate": 0.001, "reg_weight": 0.0001, "n_layers": 3, "residual": 0.2, "edge_weighting": "linear"}
# 0.1301 complete {"learning_rate": 0.004, "reg_weight": 0.001, "n_layers": 4, "residual": 0.8, "edge_weighting": "linear"}
# 0.1241 complete {"learning_rate": 0.0005, "reg_weight": 0.001, "n_layers": 3, "residual": 0.4, "edge_weighting": "linear"}
# 0.1322 complete {"learning_rate": 0.004, "reg_weight": 1e-05, "n_layers": 3, "residual": 0.4, "edge_weighting": "linear"}
# 0.1475 complete {"learning_rate": 0.002, "reg_weight": 0.0001, "n_layers": 2, "residual": 0.6, "edge_weighting": "exponential"}
# 0.1468 complete {"learning_rate": 0.002, "reg_weight": 0.0001, "n_layers": 2, "residual": 0.8, "edge_weighting": "exponential"}
# 0.1297 complete {"learning_rate": 0.001, "reg_weight": 0.001, "n_layers": 2, "residual": 0.4, "edge_weighting": "linear"}
