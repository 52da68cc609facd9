"""`compare`: several recommenders, or lists that were made earlier, side by side in one backtest."""
