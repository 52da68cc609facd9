# The number of layers.
settings: {protocol: paper}
datasets: [amazon-beauty, amazon-health]
seeds: [2020]
models: [HetroFair]
grid:
  n_layers: [1, 2, 3, 4, 5, 6]
