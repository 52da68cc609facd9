# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: 2dc00d2ead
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
dataset: amazon-beauty
ridge_per_degree: 2.0
ridge: 10.0
item_power: 0.3

# The trials, with their validation ndcg@20:
# 0.1647 complete {"ridge_per_degree": 0.5, "ridge": 100.0, "item_power": 0.5}
# 0.1672 complete {"ridge_per_degree": 2.0, "ridge": 100.0, "item_power": 0.5}
# 0.1648 complete {"ridge_per_degree": 0.5, "ridge": 10.0, "item_power": 0.5}
# 0.1743 complete {"ridge_per_degree": 2.0, "ridge": 10.0, "item_power": 0.1}
# 0.1617 complete {"ridge_per_degree": 2.0, "ridge": 100.0, "item_power": -0.1}
# 0.1747 complete {"ridge_per_degree": 2.0, "ridge": 10.0, "item_power": 0.3}
# 0.1694 complete {"ridge_per_degree": 0.5, "ridge": 10.0, "item_power": -0.1}
# 0.1670 complete {"ridge_per_degree": 2.0, "ridge": 10.0, "item_power": -0.1}
