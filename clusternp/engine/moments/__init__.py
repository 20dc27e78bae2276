"""Kernel-weighted sums over all the rows in each window, by each of the exact paths."""
