"""From an engineer's own log to served lists: `fit`, `refresh`, `compare` and `serve`."""
