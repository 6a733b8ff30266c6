"""The algorithms that call a solver more than once, and the choice among them."""
