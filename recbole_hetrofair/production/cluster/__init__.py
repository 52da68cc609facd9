"""Lists for many users on Ray."""
