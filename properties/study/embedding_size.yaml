# The length of the vectors. The baselines run on the paper's two datasets, and HetroFair on Beauty too.
settings: {protocol: paper}
datasets: [amazon-beauty, epinions, amazon-cds]
seeds: [2020]
models:
  # PC without its compensation is LightGCN. The two share one training.
  - label: LightGCN (our kernel)
    model: PC
    settings: {alpha: 0.0}
    datasets: &of_the_paper [epinions, amazon-cds]
  - {model: Reg, datasets: *of_the_paper}
  - {model: PC, datasets: *of_the_paper}
  - {model: r-AdjNorm, datasets: *of_the_paper}
  - {model: APDA, datasets: *of_the_paper}
  - {model: PopGo, datasets: *of_the_paper}
  - HetroFair
grid:
  embedding_size: [64, 128, 256]
