# The scale of the attention weight.
settings: {protocol: paper}
datasets: [amazon-beauty, amazon-health]
seeds: [2020]
models: [HetroFair]
grid:
  delta: [0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95]
