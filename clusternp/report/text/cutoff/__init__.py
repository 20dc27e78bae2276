"""The summaries, notes and tables of a regression discontinuity."""
