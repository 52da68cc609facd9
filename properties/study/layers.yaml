# The number of layers. The baselines run on the paper's two datasets, and HetroFair on Health too.
settings: {protocol: paper}
datasets: [amazon-beauty, amazon-health, epinions]
seeds: [2020]
models:
  # PC without its compensation is LightGCN. The two share one training.
  - label: LightGCN (our kernel)
    model: PC
    settings: {alpha: 0.0}
    datasets: &of_the_paper [amazon-beauty, epinions]
  - {model: Reg, datasets: *of_the_paper}
  - {model: PC, datasets: *of_the_paper}
  - {model: r-AdjNorm, datasets: *of_the_paper}
  - {model: APDA, datasets: *of_the_paper}
  - {model: PopGo, datasets: *of_the_paper}
  - HetroFair
grid:
  n_layers: [1, 2, 3, 4, 5, 6]
