"""A model as typeset mathematics."""
