"""From a resolved spec and its data to the intermediate form."""
