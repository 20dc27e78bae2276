"""Summaries, tables, notes and warnings."""
