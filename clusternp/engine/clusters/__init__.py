"""Sums and counts inside each window, kept apart by cluster for the standard errors."""
