paac_weight: [0.1, 0.5, 1.0, 5.0, 10.0, 20.0]
paac_alignment: [1.0, 50.0, 1000.0]
paac_gamma: {low: 0.0, high: 1.0, step: 0.2}
paac_beta: {low: 0.0, high: 1.0, step: 0.2}
