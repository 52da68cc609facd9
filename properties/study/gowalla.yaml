# Accuracy alone, on data that the presets were not made on. docs/results.md says how to convert it.
settings: {protocol: holdout, preset: fair, accuracy_budget: 0.0, metrics: [NDCG, Recall, PRU, PRI]}
datasets: [gowalla]
seeds: [2020]
models: [HetroFair, LocalRidge]
