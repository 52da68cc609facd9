simgcl_weight: [0.02, 0.05, 0.1, 0.2, 0.5, 1.0]
simgcl_noise: [0.05, 0.1, 0.2]
n_layers: [2, 3]
