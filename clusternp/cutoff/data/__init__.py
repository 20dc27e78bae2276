"""The rows of a regression discontinuity, on either side of its cutoff."""
