# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: a20b09519c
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
dataset: adressa
ridge_per_degree: 0.5
ridge: 10.0
item_power: 0.5

# The trials, with their validation ndcg@20:
# 0.0658 complete {"ridge_per_degree": 0.5, "ridge": 100.0, "item_power": 0.5}
# 0.0564 complete {"ridge_per_degree": 2.0, "ridge": 100.0, "item_power": 0.5}
# 0.0728 complete {"ridge_per_degree": 0.5, "ridge": 10.0, "item_power": 0.5}
# 0.0493 complete {"ridge_per_degree": 2.0, "ridge": 10.0, "item_power": 0.1}
# 0.0411 complete {"ridge_per_degree": 2.0, "ridge": 100.0, "item_power": -0.1}
# 0.0537 complete {"ridge_per_degree": 2.0, "ridge": 10.0, "item_power": 0.3}
# 0.0511 complete {"ridge_per_degree": 0.5, "ridge": 10.0, "item_power": -0.1}
# 0.0454 complete {"ridge_per_degree": 2.0, "ridge": 10.0, "item_power": -0.1}
