# The paper's main table.
settings: {protocol: paper}
datasets: [amazon-beauty, amazon-health, epinions, amazon-cds, amazon-electronics, amazon-movies]
seeds: [2020, 2021, 2022]
models:
  - LightGCN
  - Reg
  - PC
  - r-AdjNorm
  - APDA
  - PopGo
  - HetroFair
  - label: HetroFair w/o Hetro
    model: HetroFair
    settings: {feature_weighting: false, n_layers: 2}
