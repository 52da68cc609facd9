embedding_size: 64
reg_weight: 1.0e-4
learning_rate: 0.001
train_batch_size: 1024
