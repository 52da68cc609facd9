# Every other setting is LightGCN's.
norm_power: 0.5
