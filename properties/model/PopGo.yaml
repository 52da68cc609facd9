embedding_size: 64
n_layers: 2
tau1: 0.07
tau2: 0.1
shortcut_epochs: 5
loss_type: popgo
n_negatives: 1024
similarity: dot               # how items are ranked; training always uses the cosine
reg_weight: 1.0e-5
learning_rate: 0.001
train_batch_size: 1024
train_neg_sample_args: ~
