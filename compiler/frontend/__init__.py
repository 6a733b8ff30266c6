"""Load a spec from its files, expand its components, and resolve its names."""
