embedding_size: 64
propensity_power: 0.5         # 0 is plain BPR
min_propensity: 0.05          # bounds the weights of rare items
