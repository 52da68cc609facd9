"""What losses are made of, and the two common ones. docs/own-model.md shows how to write one."""
