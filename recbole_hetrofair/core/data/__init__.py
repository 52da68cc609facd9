"""Sources, readers, filters, splits, atomic files and statistics."""
