"""Define the structure of a spec, a result and an error."""
