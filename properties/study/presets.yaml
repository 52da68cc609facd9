# Beyond the paper. A frontier cell starts from the checkpoint of the fast cell with its seed.
settings: {protocol: holdout}
datasets: [amazon-beauty, amazon-health, epinions, amazon-cds, amazon-electronics, amazon-movies]
seeds: [2020]
models:
  - label: fast
    model: HetroFair
    settings: {preset: fast}
  - label: fast on LightGCN
    model: r-AdjNorm
    settings: {preset: fast, r: 0.5}
    datasets: [amazon-beauty, amazon-health, epinions]
  - label: frontier
    model: HetroFair
    settings: {preset: frontier, frontier_ablation: true}
  - label: fair
    model: HetroFair
    settings: {preset: fair}
  - label: fair on LocalRidge
    model: LocalRidge
    settings: {preset: fair}
