"""Expressions as text and as trees."""
