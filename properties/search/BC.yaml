bc_tau1: [0.07, 0.1, 0.15, 0.2]
bc_tau2: [0.1, 0.2]
similarity: [dot, cosine]
learning_rate: [0.0005, 0.001, 0.003]
