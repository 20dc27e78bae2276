"""From a formula and its columns to numbers, on the sample and later on new data."""
