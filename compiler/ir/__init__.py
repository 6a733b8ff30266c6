"""The intermediate form, which every pass reads and writes."""
