"""A method solves a model as a sequence of programs. This package has the methods, and chooses among them."""
