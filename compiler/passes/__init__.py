"""The passes, each of which rewrites the model and records what it did. `pipeline` has their order."""
