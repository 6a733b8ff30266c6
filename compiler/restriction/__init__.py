"""This package restricts a stated model to a smaller one: to a window of steps, or to one known outcome."""
