# The authors' settings.
embedding_size: 64
n_layers: 3
loss_type: tten
tten_temperature: 0.1
tten_power: 1.0
reg_weight: 1.0e-7
learning_rate: 0.001
train_batch_size: 4096
