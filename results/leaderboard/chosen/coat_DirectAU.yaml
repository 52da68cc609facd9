# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: bee4904c2e
protocol: holdout
popularity_sweep:
- -0.9
- -0.7
- -0.5
- -0.4
- -0.3
- -0.25
- -0.2
- -0.15
- -0.1
- -0.05
- 0.0
- 0.05
- 0.1
- 0.2
- 0.3
- 0.5
embedding_size: 64
train_batch_size: 256
max_steps_per_epoch: 40
epochs: 200
eval_step: 1
stopping_step: 15
model: DirectAU
dataset: coat
learning_rate: 0.005
directau_gamma: 0.2
n_layers: 2

# The trials, with their validation ndcg@20:
# 0.0741 complete {"learning_rate": 0.001, "directau_gamma": 3.0, "n_layers": 2}
# 0.0987 complete {"learning_rate": 0.005, "directau_gamma": 1.0, "n_layers": 2}
# 0.1555 complete {"learning_rate": 0.001, "directau_gamma": 0.2, "n_layers": 2}
# 0.1242 complete {"learning_rate": 0.001, "directau_gamma": 0.5, "n_layers": 2}
# 0.0985 complete {"learning_rate": 0.005, "directau_gamma": 0.2, "n_layers": 0}
# 0.0639 complete {"learning_rate": 0.005, "directau_gamma": 3.0, "n_layers": 0}
# 0.1561 complete {"learning_rate": 0.005, "directau_gamma": 0.2, "n_layers": 2}
# 0.1016 complete {"learning_rate": 0.001, "directau_gamma": 0.2, "n_layers": 0}
