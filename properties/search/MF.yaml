# The paper gives no range for LightGCN.
n_layers: [1, 2, 3, 4]
reg_weight: [1.0e-5, 1.0e-4, 1.0e-3]
