"""The results of a regression discontinuity, and of its checks."""
