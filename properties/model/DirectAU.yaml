# The authors' settings.
embedding_size: 64
n_layers: 0
loss_type: directau
directau_gamma: 1.0
reg_weight: 0.0
learning_rate: 0.001
train_batch_size: 256
