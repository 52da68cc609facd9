# How W starts.
settings: {protocol: paper}
datasets: [amazon-beauty, amazon-health, epinions]
seeds: [2020, 2021, 2022]
models: [HetroFair]
grid:
  weight_init: [xavier, zeros, normal]
