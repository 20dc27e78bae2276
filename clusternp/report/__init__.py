"""Summaries, notes and plots. Every number in them comes from a fitted value."""
