"""This package checks a plan against the spec.

The spec's expressions are evaluated again with the plan's numbers. Worst cases are found by searching the set, and
worst expectations by building the distribution, where the passes use duals.
"""
