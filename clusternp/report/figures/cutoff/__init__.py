"""The figures of a regression discontinuity."""
