delta: {low: 0.05, high: 0.95, step: 0.05}
n_layers: {low: 1, high: 6, step: 1}
embedding_size: [64, 128, 256]
