"""The regression curve, with its diagnostics and its tests of shape."""
