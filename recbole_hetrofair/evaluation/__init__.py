"""Rank collection and metric classes."""
