"""Pages that work offline. `kit` has the parts of which every page is made, and `charts` its charts."""
