"""One run and its checkpoint: `run`, `audit`, `export`, `recommend`, and the presets' searches."""

# Unlike its siblings, this does not import RecBole: serving reads results through blends.py and migration.py.
