"""RecBole's runs and their checkpoints: `run`, `audit`, `export`, and the presets' searches."""
