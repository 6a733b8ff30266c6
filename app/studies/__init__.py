"""A study solves a model many times, or prepares its scenarios."""
