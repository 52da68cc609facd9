# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: f61c5cf7a4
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
model: TTEN
dataset: amazon-beauty
learning_rate: 0.001
tten_power: 0.25
tten_temperature: 0.2

# The trials, with their validation ndcg@20:
# 0.1272 complete {"learning_rate": 0.001, "tten_power": 1.0, "tten_temperature": 0.2}
# 0.1363 complete {"learning_rate": 0.005, "tten_power": 0.75, "tten_temperature": 0.2}
# 0.1397 complete {"learning_rate": 0.001, "tten_power": 0.25, "tten_temperature": 0.2}
# 0.1380 complete {"learning_rate": 0.001, "tten_power": 0.5, "tten_temperature": 0.2}
# 0.1270 complete {"learning_rate": 0.005, "tten_power": 0.25, "tten_temperature": 0.1}
# 0.1125 complete {"learning_rate": 0.005, "tten_power": 1.0, "tten_temperature": 0.1}
# 0.1391 complete {"learning_rate": 0.005, "tten_power": 0.25, "tten_temperature": 0.2}
# 0.1224 complete {"learning_rate": 0.001, "tten_power": 0.25, "tten_temperature": 0.1}
