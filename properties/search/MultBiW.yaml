multbiw_eta: [0.5, 1.0, 2.0]
learning_rate: [0.0001, 0.001]
reg_weight: [1.0e-7, 1.0e-6, 1.0e-5]
