"""Least squares over the whole sample: the pilot quartic, and the loops of the first step."""
