"""From files to a spec whose names are resolved."""
