# The length of the vectors.
settings: {protocol: paper}
datasets: [amazon-beauty]
seeds: [2020]
models: [HetroFair]
grid:
  embedding_size: [64, 128, 256]
