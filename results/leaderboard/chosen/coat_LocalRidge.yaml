# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: f75b60d184
protocol: holdout
popularity_sweep:
- -0.9
- -0.7
- -0.5
- -0.4
- -0.3
- -0.25
- -0.2
- -0.15
- -0.1
- -0.05
- 0.0
- 0.05
- 0.1
- 0.2
- 0.3
- 0.5
model: LocalRidge
dataset: coat
ridge_per_degree: 2.0
ridge: 100.0
item_power: -0.1

# The trials, with their validation ndcg@20:
# 0.1320 complete {"ridge_per_degree": 0.5, "ridge": 100.0, "item_power": 0.5}
# 0.1328 complete {"ridge_per_degree": 2.0, "ridge": 100.0, "item_power": 0.5}
# 0.1116 complete {"ridge_per_degree": 0.5, "ridge": 10.0, "item_power": 0.5}
# 0.1497 complete {"ridge_per_degree": 2.0, "ridge": 10.0, "item_power": 0.1}
# 0.1563 complete {"ridge_per_degree": 2.0, "ridge": 100.0, "item_power": -0.1}
# 0.1402 complete {"ridge_per_degree": 2.0, "ridge": 10.0, "item_power": 0.3}
# 0.1496 complete {"ridge_per_degree": 0.5, "ridge": 10.0, "item_power": -0.1}
# 0.1530 complete {"ridge_per_degree": 2.0, "ridge": 10.0, "item_power": -0.1}
