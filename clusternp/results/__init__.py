"""What users hold: thin, documented methods over the fitted values."""
