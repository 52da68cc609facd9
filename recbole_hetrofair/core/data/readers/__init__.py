"""Readers of users' files. Each yields (line number, cells) for the roles that the caller needs."""
