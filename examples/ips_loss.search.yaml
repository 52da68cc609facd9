propensity_power: [0.0, 0.25, 0.5, 0.75]
learning_rate: [0.001, 0.003]
