# Every other setting is LightGCN's.
norm_power: 0.5
similarity: dot               # a preset's cosine would undo the partial norm
