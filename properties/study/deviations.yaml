# Settings that may explain why a baseline's bias differs from the paper's. PC reuses the main study's checkpoints.
settings: {protocol: paper}
datasets: [amazon-health]
seeds: [2020]
models:
  - {label: PC at alpha 0, model: PC, settings: {alpha: 0.0}}
  - {label: PC at alpha 0.02, model: PC, settings: {alpha: 0.02}}
  - {label: PC at alpha 0.1, model: PC}
  - {label: APDA linear, model: APDA, settings: {edge_weighting: linear}}
  - {label: APDA exponential, model: APDA}
