"""What users build: they validate, choose the bandwidth and return results."""
