# The authors' settings.
embedding_size: 64            # of each of the two tables
n_layers: 0                   # with layers, they have self_loops: true and layer_dropout: 0.2
loss_type: dice
dice_interest: 0.1
dice_conformity: 0.1
dice_margin: 40.0
dice_decay: 0.9
dice_discrepancy: 0.01
dice_negatives: 4
reg_weight: 0.0
weight_decay: 5.0e-8
learning_rate: 0.001
train_batch_size: 128
