# --preset=fair for accuracy alone, on the splits that have published figures and on a random test.
datasets: [adressa, google-balanced, coat, gowalla-balanced]
seeds: [2020, 2021, 2022]
settings: {protocol: holdout, metrics: [NDCG, Recall, PRU, PRI]}
models:
  - label: fair
    model: HetroFair
    datasets: [adressa, coat]
    settings: {preset: fair, accuracy_budget: 0.0}
  # The search judges lists of the largest cut-off, so that is the published one.
  - label: fair at 10
    model: HetroFair
    datasets: &top_10 [google-balanced, gowalla-balanced]
    settings: {preset: fair, accuracy_budget: 0.0, topk: [10]}
  # Like for like with the published methods: one model of 64 features, with no blend and no refit.
  - label: fast with 64 features
    model: HetroFair
    datasets: *top_10
    settings:
      preset: fast
      embedding_size: 64
      negative_power: 0.75
      topk: [10]
      popularity_sweep: [-0.4, -0.3, -0.25, -0.2, -0.15, -0.1, -0.05, 0.0, 0.05, 0.1]
