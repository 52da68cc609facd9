# Every method on equal terms, on an ordinary, a balanced and a random test.
#
# The rule for choosing, which never sees test data:
# 1. Each method gets the same number of random trials on each dataset, with seed 2020.
# 2. A trial keeps its epoch with the best validation NDCG@20, and the trial with the best such figure wins.
# 3. The winner is trained with each seed, and is shown as trained.
# 4. Each seed then takes the weight in popularity_sweep with the best validation NDCG@20; of equals, the nearest to 0.
datasets: [amazon-beauty, adressa, coat]
seeds: [2020, 2021, 2022]
settings:
  protocol: holdout
  metrics: [NDCG, Recall, PRU, PRI]
  popularity_sweep: [-0.9, -0.7, -0.5, -0.4, -0.3, -0.25, -0.2, -0.15, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2, 0.3, 0.5]
# One size of vector, of batch and of patience. The batch grows with the data, so that an epoch has at most 40 steps.
training:
  embedding_size: 64
  train_batch_size: 256
  max_steps_per_epoch: 40
  epochs: 200
  eval_step: 1
  stopping_step: 15
tune:
  num_samples: 8
  space:
    learning_rate: [0.001, 0.005]
# Every space has 16 points. All else is as the authors have it, but a method on MF may take two layers of LightGCN.
models:
  - {model: Pop, label: Most popular, tune: false}
  - model: LocalRidge
    space: {learning_rate: ~, ridge_per_degree: [0.5, 2.0], ridge: [10.0, 100.0], item_power: [-0.1, 0.1, 0.3, 0.5]}
  - model: MF
    space: {reg_weight: [1.0e-5, 1.0e-4, 3.0e-4, 1.0e-3, 3.0e-3, 0.01, 0.03, 0.1]}
  - model: LightGCN
    settings: {loss_type: BPR}      # on our kernels
    space: {reg_weight: &wide_l2 [1.0e-5, 1.0e-4, 1.0e-3, 0.01], n_layers: [2, 3]}
  - model: HetroFair
    space: {delta: [0.3, 0.45, 0.6, 0.8], reg_weight: &l2 [1.0e-4, 1.0e-3]}
  - model: r-AdjNorm
    space: {r: [0.55, 0.65, 0.8, 1.0], reg_weight: *l2}
  - model: APDA
    space: {residual: [0.2, 0.4, 0.6, 0.8], reg_weight: *l2}
  - model: PopGo
    space: {tau1: &temperatures [0.07, 0.1, 0.15, 0.2], similarity: [dot, cosine]}
  - model: Reg
    space: {gamma: [0.001, 0.01, 0.1, 1.0], reg_weight: *l2}
  - model: PC
    space: {alpha: [0.03, 0.1, 0.3, 1.0], reg_weight: *l2}
  - model: IPS-CN
    space: {reg_weight: *wide_l2, n_layers: &mf_or_graph [0, 2]}
  - model: MACR
    space: {macr_c: [0.0, 3.0, 10.0, 40.0], n_layers: *mf_or_graph}
  - model: PD
    space: {pd_gamma: [0.02, 0.06, 0.12, 0.24], n_layers: *mf_or_graph}
  - model: DICE
    settings: {embedding_size: 32}  # in each of its two tables
    space: {dice_interest: [0.1, 0.5], dice_conformity: [0.01, 0.1], n_layers: *mf_or_graph}
  - model: BC
    space: {bc_tau1: *temperatures, similarity: [dot, cosine]}
  - model: DirectAU
    space: {directau_gamma: [0.2, 0.5, 1.0, 3.0], n_layers: *mf_or_graph}
  - model: MultBiW
    space: {multbiw_epochs: [20, 200], reg_weight: [1.0e-6, 1.0e-5], n_layers: *mf_or_graph}
  - model: TTEN
    space: {tten_power: [0.25, 0.5, 0.75, 1.0], tten_temperature: [0.1, 0.2]}
  - model: SimGCL
    space: {simgcl_weight: &contrast [0.02, 0.05, 0.2, 0.5], simgcl_noise: &noise [0.1, 0.2]}
  - model: XSimGCL
    space: {xsimgcl_weight: *contrast, xsimgcl_noise: *noise}
  - model: PAAC
    space: {paac_weight: [0.1, 0.5, 1.0, 5.0], paac_alignment: [1.0, 50.0]}
