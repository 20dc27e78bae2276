"""How the values of a regressor, numbers or dates, are read from users and shown to them."""
