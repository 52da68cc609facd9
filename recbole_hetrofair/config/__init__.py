"""Building and checking a RecBole config."""
