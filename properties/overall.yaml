# Applies to every run through our commands, and to stock RecBole calls with our models or datasets.
protocol: holdout             # holdout selects on validation data; paper selects on test data
valid_ratio: 0.1              # share of each user's training items that holdout sets aside
train_on_valid: false         # train on training plus validation data for exactly `epochs`
valid_split: ~                # random, latest, date or balanced; by default as the dataset's test was drawn
split_seed: ~                 # splits the data anew, apart from the model's `seed`
valid_seed: ~                 # draws only the validation set; by default `split_seed`, or else `seed`
tuned_on_test: ~              # `tune` sets it under the protocol paper, and every result then says so
valid_users: ~                # validate on a seeded sample of at most this many users
preset: ~                     # fast, fair or frontier
threads: ~                    # PyTorch's thread count by default
gpu_id: ~                     # by default a run takes the first GPU that it sees, and a search or a study all
capture_steps: true           # on a GPU, replay the training step as a CUDA graph

data_path: datasets/
data_source: ~                # an address or folder in place of the paper's repository
encoding: utf-8-sig
result_file: ~
resume: ~
tensorboard: true

epochs: 1000
stopping_step: 15
metrics: [NDCG, MRR, TrecMAP, PRU, PRI, Recall]
topk: [20]
valid_metric: NDCG@20
eval_batch_size: 4194304      # users x items cells in one batch
head_ratio: 0.2               # share of items in the short head
n_groups: 5                   # of items by popularity, and of users
popularity_sweep: ~           # values of popularity_weight, each measured on validation and test data
provider_column: ~            # the column of the dataset's .item file that the metrics of providers use

# Re-ranking, for any general recommender
tten_power: 0.0               # a score is divided by the length of its item's vector, to this power
pc_alpha: ~                   # popularity compensation; overrides `alpha`
pc_beta: ~                    # overrides `beta`
blend_weight: 0.0             # share of the item-to-item term
blend_term: EASE              # or LocalRidge
blend_lambda: 100.0
blend_memory_gb: 2.0          # beyond this, the term covers only the most popular items
popularity_weight: 0.0        # above 0 adds popularity to the model's score, and below 0 removes it
price_strength: 0.0           # how much an item's exposure costs it
tail_lift: ~                  # how far the exposure of less popular items moves up to their demand, from 0 to 1
price_curve: log              # or saturating
price_places: 20              # the length of the lists that prices are set for
price_users: 50000            # prices come from a seeded sample of at most this many users
accuracy_budget: ~            # set by --preset=fair and frontier

# LocalRidge, as a model and as a term of the blend
n_neighbours: 200
ridge: 30.0
ridge_per_degree: 2.0
user_power: 0.4
item_power: 0.1
recency_power: 0.0            # the n-th latest item of a history counts n ** -this
