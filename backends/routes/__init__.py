"""A route is one way to solve one program. This package chooses the routes, and tries them in turn."""
