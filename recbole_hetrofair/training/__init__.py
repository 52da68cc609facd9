"""The trainer, the protocols and checkpoints."""
