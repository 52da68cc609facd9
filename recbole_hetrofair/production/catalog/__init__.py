"""A catalogue of items: its texts, and the columns that lists can be filtered by."""
