# The authors' settings.
embedding_size: 64
n_layers: 2
skip_layer_0: true
aux_loss: [simgcl]
simgcl_weight: 0.5
simgcl_noise: 0.1
simgcl_temperature: 0.2
bpr_epsilon: 1.0e-5
reg_weight: 1.0e-4
learning_rate: 0.001
train_batch_size: 2048
