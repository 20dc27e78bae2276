"""Estimates made from other estimates, such as differences and rescaled slopes."""
