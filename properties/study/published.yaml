# Later methods with their authors' settings, on the splits on which figures of them are published.
datasets: [adressa, google-balanced]
settings: {protocol: holdout, metrics: [NDCG, Recall, PRU, PRI], topk: [10, 20]}
models:
  # MACR's authors choose the epoch on test data.
  - label: MACR on MF (paper)
    model: MACR
    datasets: [adressa]
    settings: {protocol: paper}
  - label: MACR on LightGCN (paper)
    model: MACR
    datasets: [adressa]
    settings: {protocol: paper, n_layers: 2, macr_alpha: 0.01}
  - {label: Mult-BiW on MF, model: MultBiW, datasets: [google-balanced]}
  - {label: MACR on MF, model: MACR, datasets: [google-balanced]}
  - {label: TTEN on MF, model: TTEN, datasets: [google-balanced], settings: {n_layers: 0}}
