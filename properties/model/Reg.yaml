include: LightGCN
gamma: 0.01
