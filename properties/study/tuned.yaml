# The paper's eight columns, each tuned on validation data with the same number of trials.
# All have one size of vector, so that no model wins by having more parameters.
settings: {protocol: holdout, embedding_size: 128}
datasets: [amazon-beauty, amazon-health]
seeds: [2020, 2021, 2022, 2023, 2024]
tune:
  num_samples: 10
  space:
    learning_rate: [0.0005, 0.001, 0.002, 0.004]
    reg_weight: [1.0e-5, 1.0e-4, 1.0e-3]
    n_layers: [2, 3, 4]
models:
  # PC without its compensation is LightGCN.
  - label: LightGCN (our kernel)
    model: PC
    settings: {alpha: 0.0}
  - model: Reg
    space:
      gamma: [0.001, 0.003, 0.01, 0.03, 0.1]
  - model: PC
    space:
      alpha: [0.02, 0.05, 0.1, 0.2]
      beta: [0.1, 0.5, 0.9]
  - model: r-AdjNorm
    space:
      r: {low: 0.55, high: 1.05, step: 0.1}     # 0.5 would be LightGCN
  - model: APDA
    space:
      residual: [0.2, 0.4, 0.6, 0.8]
      edge_weighting: [linear, exponential]
  - model: PopGo
    space:
      tau1: [0.07, 0.1, 0.15]
      similarity: [dot, cosine]
  - model: HetroFair
    space:
      delta: {low: 0.3, high: 0.9, step: 0.1}
  - label: HetroFair w/o Hetro
    model: HetroFair
    settings: {feature_weighting: false}
    space:
      delta: {low: 0.1, high: 0.5, step: 0.1}
