# What an epoch is: RecBole's, or the released code's.
settings: {protocol: paper}
datasets: [amazon-beauty, amazon-health]
seeds: [2020, 2021, 2022]
models: [HetroFair]
grid:
  epoch_sampling: [interactions, users]
