# The softmax of `fast` with many uniform negatives and a learned bias for each item.
datasets: [epinions, amazon-cds]
settings: {protocol: holdout, preset: fast}
models:
  - label: fast with an item bias
    model: HetroFair
    settings: {item_bias: true, n_negatives: 4096, negative_power: 0.0}
