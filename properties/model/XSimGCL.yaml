# The authors' settings.
embedding_size: 64
n_layers: 2
skip_layer_0: true
aux_loss: [xsimgcl]
xsimgcl_weight: 0.2
xsimgcl_noise: 0.2
xsimgcl_temperature: 0.15
xsimgcl_layer: 1
bpr_epsilon: 1.0e-5
reg_weight: 1.0e-4
learning_rate: 0.001
train_batch_size: 2048
