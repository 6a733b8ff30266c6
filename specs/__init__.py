"""The shipped specs and their data."""
