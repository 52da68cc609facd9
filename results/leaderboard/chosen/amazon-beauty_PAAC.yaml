# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: 37246d3002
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
model: PAAC
dataset: amazon-beauty
learning_rate: 0.001
paac_weight: 5.0
paac_alignment: 50.0

# The trials, with their validation ndcg@20:
# 0.1384 complete {"learning_rate": 0.001, "paac_weight": 5.0, "paac_alignment": 50.0}
# 0.1204 complete {"learning_rate": 0.005, "paac_weight": 1.0, "paac_alignment": 50.0}
# 0.1054 complete {"learning_rate": 0.001, "paac_weight": 0.1, "paac_alignment": 50.0}
# 0.1067 complete {"learning_rate": 0.001, "paac_weight": 0.5, "paac_alignment": 50.0}
# 0.1369 complete {"learning_rate": 0.005, "paac_weight": 0.1, "paac_alignment": 1.0}
# 0.0956 complete {"learning_rate": 0.005, "paac_weight": 5.0, "paac_alignment": 1.0}
# 0.1012 complete {"learning_rate": 0.005, "paac_weight": 0.1, "paac_alignment": 50.0}
# 0.1207 complete {"learning_rate": 0.001, "paac_weight": 0.1, "paac_alignment": 1.0}
