"""A spec and its data in, a program for a solver out; and the check of a plan against the spec."""
