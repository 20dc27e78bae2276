"""Local likelihood with a logit or a log link, for binary and count outcomes."""
