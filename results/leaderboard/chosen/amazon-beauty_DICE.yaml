# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: 752feccfa7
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
train_batch_size: 256
max_steps_per_epoch: 40
epochs: 200
eval_step: 1
stopping_step: 15
embedding_size: 32
model: DICE
dataset: amazon-beauty
learning_rate: 0.001
dice_interest: 0.5
dice_conformity: 0.1
n_layers: 2

# The trials, with their validation ndcg@20:
# 0.1278 complete {"learning_rate": 0.001, "dice_interest": 0.5, "dice_conformity": 0.1, "n_layers": 2}
# 0.1050 complete {"learning_rate": 0.005, "dice_interest": 0.5, "dice_conformity": 0.01, "n_layers": 0}
# 0.1227 complete {"learning_rate": 0.005, "dice_interest": 0.1, "dice_conformity": 0.01, "n_layers": 2}
# 0.1276 complete {"learning_rate": 0.001, "dice_interest": 0.1, "dice_conformity": 0.1, "n_layers": 2}
# 0.1191 complete {"learning_rate": 0.001, "dice_interest": 0.5, "dice_conformity": 0.01, "n_layers": 2}
# 0.1278 complete {"learning_rate": 0.001, "dice_interest": 0.1, "dice_conformity": 0.01, "n_layers": 2}
# 0.1115 complete {"learning_rate": 0.001, "dice_interest": 0.5, "dice_conformity": 0.1, "n_layers": 0}
# 0.1239 complete {"learning_rate": 0.005, "dice_interest": 0.1, "dice_conformity": 0.1, "n_layers": 2}
