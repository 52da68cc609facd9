loss_type: softmax
similarity: cosine
n_layers: 2
learning_rate: 0.003
max_steps_per_epoch: 40
stopping_step: 5
