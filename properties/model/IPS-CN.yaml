# The authors' settings.
embedding_size: 64
n_layers: 0
loss_type: ips
epoch_sampling: users
reg_weight: 1.0e-5
learning_rate: 0.0005
train_batch_size: 2048
