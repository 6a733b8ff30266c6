"""The back ends solve a lowered model, or write it as a file."""
