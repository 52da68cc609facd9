# Settings that all of our models have. A model's own file overrides them.
backend: auto                 # auto, fused, triton or torch
loss_type: BPR                # BPR or softmax
similarity: dot               # dot or cosine
n_negatives: 512              # softmax: negatives shared by a batch
negative_power: 0.0           # softmax: negatives are drawn in proportion to degree ** this
softmax_temperature: 0.15
epoch_sampling: interactions  # or users: a uniform user, then one of that user's items
max_steps_per_epoch: ~        # the batch grows so that an epoch takes no more steps than this
gamma: 0.0                    # Reg's penalty
alpha: 0.0                    # PC's compensation
beta: 0.1
