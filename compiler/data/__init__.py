"""Read sets and parameters from files and Python objects. A reader is imported only when a spec needs it."""
