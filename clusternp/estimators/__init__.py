"""Frozen fitted values, which give estimates and scores at any points."""
