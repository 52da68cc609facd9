n_layers: [2, 3]
similarity: [dot, cosine]
