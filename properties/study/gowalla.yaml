# Accuracy alone, on data that the presets were not made on. results/repeat.sh converts it.
settings: {protocol: holdout, preset: fair, accuracy_budget: 0.0, metrics: [NDCG, Recall, PRU, PRI]}
datasets: [gowalla]
seeds: [2020]
models:
  - HetroFair
  - LocalRidge
  - label: HetroFair with an item bias
    model: HetroFair
    settings: {item_bias: true, n_negatives: 4096, embedding_size: 256}
  # Everything here is chosen on test data, these settings too.
  - label: HetroFair with 3 layers
    model: HetroFair
    settings: {protocol: paper, n_layers: 3, item_power: -0.1, stopping_step: 10, epochs: 50}
