norm_power: [0.0, 0.25, 0.5, 0.75]
n_layers: [2, 3]
