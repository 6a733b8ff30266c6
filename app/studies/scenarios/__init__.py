"""This package turns a long history into a few typical periods with probabilities."""
