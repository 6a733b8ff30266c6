"""This package is the intermediate form, which every pass reads and writes."""
