"""From a solver's answer to a Result: in the author's names, and checked against the spec."""
