"""This package restricts a stated model to a smaller one: to some steps, some scenarios, or one known outcome."""
