embedding_size: 128
n_layers: 4
delta: 0.6
gate: relu                    # relu as in the released code, or identity as printed
feature_weighting: true       # false is the paper's "w/o Hetro", run there with n_layers: 2
weight_init: xavier           # xavier, zeros or normal
epoch_sampling: users         # as in the released code; the paper's bias on Health needs it
reg_weight: 4.0e-5
learning_rate: 0.0005
train_batch_size: 2048
by_dataset:
  amazon-movies: {embedding_size: 64}
