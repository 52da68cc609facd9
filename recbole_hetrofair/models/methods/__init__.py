"""A file for each published method: its part, which works on any backbone, and its name with its authors' backbone."""
