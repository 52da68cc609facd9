"""One run and its checkpoint: `run`, `audit`, `export`, `recommend`, and the presets' searches."""
