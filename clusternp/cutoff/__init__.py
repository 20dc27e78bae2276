"""All that only a regression discontinuity has, from its data to its model."""
