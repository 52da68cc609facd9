# A model's file is looked for beside this one.
datasets: [ml-100k]
seeds: [2020, 2021, 2022]
models:
  - BPR
  - LightGCN
  - ips_bpr.py:IPSBPR
  - partial_norm.py:PartialNorm
