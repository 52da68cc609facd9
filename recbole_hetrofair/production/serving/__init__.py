"""The model file and the lists that it gives. Nothing here needs RecBole or PyTorch."""
