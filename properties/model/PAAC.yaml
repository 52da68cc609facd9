# The authors' settings for Gowalla.
embedding_size: 64
n_layers: 6
self_loops: true
skip_layer_0: true
aux_loss: [paac]
paac_weight: 5.0
paac_noise: 0.2
paac_temperature: 0.2
paac_gamma: 0.2
paac_beta: 0.2
paac_alignment: 50.0
bpr_epsilon: 1.0e-7
reg_weight: 1.0e-4
learning_rate: 0.001
train_batch_size: 2048
