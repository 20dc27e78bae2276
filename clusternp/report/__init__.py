"""Summaries, notes and plots. They format and never estimate."""
