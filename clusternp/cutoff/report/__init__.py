"""The summaries, notes, tables and figures of a regression discontinuity."""
