# The authors' settings.
embedding_size: 64
n_layers: 0                   # with layers, the negatives are the batch's other items
loss_type: bc
bc_tau1: 0.07
bc_tau2: 0.1
bc_weight: 0.5
bc_epochs: 5
epoch_sampling: users
reg_weight: 1.0e-5
learning_rate: 0.0005
train_batch_size: 1024
