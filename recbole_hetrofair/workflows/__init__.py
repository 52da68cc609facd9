"""Running, fitting, auditing and exporting: what the commands do, as functions."""
