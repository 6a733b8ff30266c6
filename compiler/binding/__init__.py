"""This package binds a resolved spec to its data, which gives the stated model."""
