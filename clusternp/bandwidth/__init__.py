"""Choosing bandwidths: the pilot, rules of thumb and cross-validation."""
