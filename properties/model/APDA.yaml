embedding_size: 256
n_layers: 4
residual: 0.6
temperature: 1.1
edge_weighting: exponential   # exponential or linear
dropout: 0.4
noise: 0.1
reg_weight: 1.0e-4
learning_rate: 0.001
train_batch_size: 2048
