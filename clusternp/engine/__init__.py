"""Local kernel moments and the fits solved from them. Compiled code lives here alone."""
