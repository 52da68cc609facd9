"""From a log to a model file: `fit`, which chooses a recipe and tests it; the builder; and `refresh`."""
