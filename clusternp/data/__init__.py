"""Formulas, frames and arrays, turned into one validated sample."""
