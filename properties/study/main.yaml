# The paper's main table.
settings: {protocol: paper}
datasets: [amazon-beauty, amazon-health, epinions, amazon-cds, amazon-electronics, amazon-movies]
seeds: [2020, 2021, 2022]
models:
  - {model: LightGCN, datasets: [amazon-beauty, amazon-health]}
  # PC without its compensation is LightGCN, ten times as fast as RecBole's class. The two share one training.
  - label: LightGCN (our kernel)
    model: PC
    settings: {alpha: 0.0}
    datasets: [epinions, amazon-cds, amazon-electronics, amazon-movies]
  - Reg
  - PC
  - r-AdjNorm
  - APDA
  - PopGo
  - HetroFair
  - label: HetroFair w/o Hetro
    model: HetroFair
    settings: {feature_weighting: false, n_layers: 2, delta: 0.2}     # the best of the study without_hetro
