"""A file for each loss. Any of them trains any backbone; docs/own-model.md shows how to write one."""
