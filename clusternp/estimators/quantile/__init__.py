"""Quantile curves, alone and in a fan."""
