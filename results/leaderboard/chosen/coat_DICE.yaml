# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: 48f23e58e9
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
dataset: coat
learning_rate: 0.001
dice_interest: 0.5
dice_conformity: 0.1
n_layers: 2

# The trials, with their validation ndcg@20:
# 0.1736 complete {"learning_rate": 0.001, "dice_interest": 0.5, "dice_conformity": 0.1, "n_layers": 2}
# 0.1195 complete {"learning_rate": 0.005, "dice_interest": 0.5, "dice_conformity": 0.01, "n_layers": 0}
# 0.1683 complete {"learning_rate": 0.005, "dice_interest": 0.1, "dice_conformity": 0.01, "n_layers": 2}
# 0.1735 complete {"learning_rate": 0.001, "dice_interest": 0.1, "dice_conformity": 0.1, "n_layers": 2}
# 0.1723 complete {"learning_rate": 0.001, "dice_interest": 0.5, "dice_conformity": 0.01, "n_layers": 2}
# 0.1725 complete {"learning_rate": 0.001, "dice_interest": 0.1, "dice_conformity": 0.01, "n_layers": 2}
# 0.1146 complete {"learning_rate": 0.001, "dice_interest": 0.5, "dice_conformity": 0.1, "n_layers": 0}
# 0.1687 complete {"learning_rate": 0.005, "dice_interest": 0.1, "dice_conformity": 0.1, "n_layers": 2}
