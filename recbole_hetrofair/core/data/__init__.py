"""Users' logs and datasets: readers, filters, splits and atomic files."""
