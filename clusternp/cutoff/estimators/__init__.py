"""Regression discontinuities, and the checks of their design."""
