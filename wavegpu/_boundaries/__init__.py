"""The edges of the model: their description, mirror images and absorbing profiles."""
