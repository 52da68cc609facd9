"""Judging any recommender on what happened next: windows of a log, each predicted from its past."""
