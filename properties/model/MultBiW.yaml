# The authors' settings.
embedding_size: 64
n_layers: 0                   # their LightGCN has 2, and learning_rate: 0.001
loss_type: multbiw
multbiw_epochs: 400
multbiw_eta: 1.0
multbiw_beta: 1.0
multbiw_cap: 1.0
reg_weight: 1.0e-6
learning_rate: 0.0001
train_batch_size: 256         # users
epochs: 400
eval_step: 10
stopping_step: 40             # so that all epochs run
