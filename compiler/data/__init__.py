"""Tables and times."""
