"""What only the paper's method has: its three variances, their pieces and its conditions."""
