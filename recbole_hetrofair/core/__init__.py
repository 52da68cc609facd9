"""What runs and fits both rest on: data, the graph's operators and re-ranking. Nothing here imports RecBole."""
