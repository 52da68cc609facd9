pd_gamma: {low: 0.02, high: 0.24, step: 0.02}
reg_weight: [1.0e-4, 1.0e-3, 0.01]
learning_rate: [0.001, 0.01]
