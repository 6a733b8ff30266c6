"""Turns a long history into a few typical periods with probabilities."""
