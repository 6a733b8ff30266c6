"""Parse expressions into syntax trees, and print them again."""
