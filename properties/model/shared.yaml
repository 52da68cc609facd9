# Settings that all of our models have. A model's own file overrides them.
backend: auto                 # auto, fused, triton or torch
loss_type: BPR                # BPR, softmax, another of docs/methods.md, or FILE.py:CLASS
aux_loss: ~                   # further losses, which are added to it
similarity: dot               # dot or cosine
n_negatives: 512              # negatives shared by a batch, under softmax and popgo
negative_power: 0.0           # they are drawn in proportion to degree ** this
softmax_temperature: 0.15
item_bias: false              # softmax: a learned number for each item, in training and in ranking
epoch_sampling: interactions  # or users: a uniform user, then one of that user's items; or each_user, once
max_steps_per_epoch: ~        # the batch grows so that an epoch takes no more steps than this
gamma: 0.0                    # Reg's penalty
alpha: 0.0                    # PC's compensation
beta: 0.1
