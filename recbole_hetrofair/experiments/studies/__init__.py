"""`study`: a grid of runs, with a result file for each cell."""
