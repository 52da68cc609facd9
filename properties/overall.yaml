# Applies to every run through our commands, and to stock RecBole calls with our models or datasets.
protocol: holdout             # holdout selects on validation data; paper selects on test data
valid_ratio: 0.1              # share of each user's training items that holdout sets aside
train_on_valid: false         # train on training plus validation data for exactly `epochs`
preset: ~                     # fast or frontier
threads: ~                    # PyTorch's thread count by default

data_path: datasets/
data_source: ~                # an address or folder in place of the paper's repository
encoding: utf-8-sig
result_file: ~
resume: ~
tensorboard: true

epochs: 1000
stopping_step: 15
metrics: [NDCG, MRR, TrecMAP, PRU, PRI]
topk: [20]
valid_metric: NDCG@20
eval_batch_size: 4194304      # users x items cells in one batch
head_ratio: 0.2               # share of items in the short head

# Re-ranking, for any general recommender
pc_alpha: ~                   # popularity compensation; overrides `alpha`
pc_beta: ~                    # overrides `beta`
blend_weight: 0.0             # share of the item-to-item (EASE) term
blend_lambda: 100.0
blend_memory_gb: 2.0          # beyond this, the term covers only the most popular items
accuracy_budget: ~            # set by --preset=frontier
