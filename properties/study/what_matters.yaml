# Four backbones under three losses, on the terms of the leaderboard and by its rule for choosing.
datasets: [amazon-beauty, amazon-health]
seeds: [2020, 2021, 2022]
settings:
  protocol: holdout
  metrics: [NDCG, Recall, PRU, PRI]
  popularity_sweep: [-0.3, -0.25, -0.2, -0.15, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2, 0.3]
training:
  embedding_size: 64
  train_batch_size: 256
  max_steps_per_epoch: 40
  epoch_sampling: interactions
  epochs: 200
  stopping_step: 15
tune:
  num_samples: 6
  space:
    learning_rate: [0.001, 0.005]
# Each loss has one setting to search, so the trials cover every point. A graph has two layers.
models:
  - label: MF with BPR
    model: MF
    space: &l2 {reg_weight: [1.0e-4, 1.0e-3, 0.01]}
  - label: MF with the softmax
    model: MF
    settings: {loss_type: softmax, similarity: cosine, n_negatives: 4096}
    space: &temperatures {softmax_temperature: [0.1, 0.15, 0.2]}
  - label: MF with the softmax and a bias
    model: MF
    settings: {loss_type: softmax, similarity: cosine, n_negatives: 4096, item_bias: true}
    space: *temperatures
  - label: LightGCN with BPR
    model: LightGCN
    settings: &bpr {n_layers: 2, loss_type: BPR}
    space: *l2
  - label: LightGCN with the softmax
    model: LightGCN
    settings: &softmax {n_layers: 2, loss_type: softmax, similarity: cosine, n_negatives: 4096}
    space: *temperatures
  - label: LightGCN with the softmax and a bias
    model: LightGCN
    settings: &biased {n_layers: 2, loss_type: softmax, similarity: cosine, n_negatives: 4096, item_bias: true}
    space: *temperatures
  - {label: HetroFair with BPR, model: HetroFair, settings: *bpr, space: *l2}
  - {label: HetroFair with the softmax, model: HetroFair, settings: *softmax, space: *temperatures}
  - {label: HetroFair with the softmax and a bias, model: HetroFair, settings: *biased, space: *temperatures}
  - {label: APDA with BPR, model: APDA, settings: *bpr, space: *l2}
  - {label: APDA with the softmax, model: APDA, settings: *softmax, space: *temperatures}
  - {label: APDA with the softmax and a bias, model: APDA, settings: *biased, space: *temperatures}
