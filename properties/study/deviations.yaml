# Settings that may explain where a column differs from the paper's. It reuses the main study's checkpoints.
settings: {protocol: paper}
datasets: [amazon-beauty, amazon-health]
seeds: [2020]
models:
  - {label: PC at alpha 0, model: PC, settings: {alpha: 0.0}}
  - {label: PC at alpha 0.02, model: PC, settings: {alpha: 0.02}}
  - {label: PC at alpha 0.1, model: PC}
  - {label: APDA linear, model: APDA, settings: {edge_weighting: linear}, datasets: [amazon-health]}
  - {label: APDA exponential, model: APDA, datasets: [amazon-health]}
  - {label: w/o Hetro at delta 0.3, model: HetroFair, settings: {feature_weighting: false, n_layers: 2, delta: 0.3}}
  - {label: w/o Hetro at delta 0.6, model: HetroFair, settings: {feature_weighting: false, n_layers: 2}}
