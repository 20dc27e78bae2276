"""Variances, bias, bands and tests, as functions of arrays."""
