"""Local polynomial fits at given points, with their scores."""
