"""The least squares that takes controls and fixed effects out of the outcome. Arrays only."""
