"""Readers of users' files. Most yield (line number, cells) for the roles that the caller needs."""
