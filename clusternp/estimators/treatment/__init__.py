"""The effect of a treatment along the regressor, and what is computed from it."""
