"""The half-width of a regression discontinuity."""
