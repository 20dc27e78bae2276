"""The first step under a logit or a log link."""
