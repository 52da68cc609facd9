# The paper gives no delta for its ablation.
settings: {protocol: paper}
datasets: [amazon-beauty, amazon-health]
seeds: [2020]
models:
  - {label: w/o Hetro, model: HetroFair, settings: {feature_weighting: false, n_layers: 2}}
grid:
  delta: [0.1, 0.2, 0.3, 0.4, 0.5]
