include: LightGCN
r: 0.75
