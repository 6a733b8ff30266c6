"""These passes replace uncertain values by their deterministic counterparts."""
