"""This package has an adapter for each solver, and the code that polishes and verifies their solutions."""
