# Its own settings are in overall.yaml, since any model can blend with it. It draws no negatives.
train_neg_sample_args: ~
