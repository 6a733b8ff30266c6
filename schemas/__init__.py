"""What a spec, a result and an error look like."""
