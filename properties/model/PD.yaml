# The authors' settings.
embedding_size: 64
n_layers: 0
loss_type: pd                 # pda ranks with popularity, and has pd_gamma 0.16 in place of 0.02
epoch_sampling: users
reg_weight: 1.0e-3
learning_rate: 0.01
train_batch_size: 2048
