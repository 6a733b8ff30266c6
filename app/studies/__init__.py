"""Studies of a model."""
