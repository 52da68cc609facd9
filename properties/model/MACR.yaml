# The authors' settings.
embedding_size: 64
n_layers: 0                   # their LightGCN has 2, and macr_alpha: 0.01
loss_type: macr
macr_alpha: 0.001
macr_beta: 0.001
macr_c: 40.0
epoch_sampling: users
reg_weight: 1.0e-5
learning_rate: 0.001
train_batch_size: 1024
eval_step: 10
stopping_step: 10
