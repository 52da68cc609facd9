"""Errors, files, settings and other small things that every layer uses."""
