"""Saving and opening results."""
