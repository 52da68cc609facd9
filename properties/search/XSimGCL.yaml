xsimgcl_weight: [0.02, 0.05, 0.1, 0.2, 0.5]
xsimgcl_noise: [0.05, 0.1, 0.2]
xsimgcl_temperature: [0.15, 0.2]
n_layers: [2, 3]
