"""This package holds the passes, each of which rewrites the model and records what it did. `pipeline` orders them."""
