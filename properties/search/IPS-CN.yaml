reg_weight: [1.0e-5, 1.0e-4, 1.0e-3, 0.01]
learning_rate: [0.0005, 0.001, 0.003]
