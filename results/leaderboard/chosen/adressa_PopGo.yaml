# Chosen by ndcg@20 on validation data, from 8 trials with seed 2020.
# Digest of the search: c57732e335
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
model: PopGo
dataset: adressa
learning_rate: 0.005
tau1: 0.07
similarity: cosine

# The trials, with their validation ndcg@20:
# 0.0352 complete {"learning_rate": 0.001, "tau1": 0.2, "similarity": "cosine"}
# 0.0442 complete {"learning_rate": 0.005, "tau1": 0.15, "similarity": "cosine"}
# 0.0557 complete {"learning_rate": 0.001, "tau1": 0.07, "similarity": "cosine"}
# 0.0484 complete {"learning_rate": 0.001, "tau1": 0.1, "similarity": "cosine"}
# 0.0430 complete {"learning_rate": 0.005, "tau1": 0.07, "similarity": "dot"}
# 0.0291 complete {"learning_rate": 0.005, "tau1": 0.2, "similarity": "dot"}
# 0.0623 complete {"learning_rate": 0.005, "tau1": 0.07, "similarity": "cosine"}
# 0.0430 complete {"learning_rate": 0.001, "tau1": 0.07, "similarity": "dot"}
