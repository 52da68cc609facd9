include: LightGCN
alpha: 0.1
beta: 0.1
