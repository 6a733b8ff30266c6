"""The passes that replace uncertain values by their deterministic counterparts."""
