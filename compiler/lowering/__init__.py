"""From the rewritten model to arrays for a solver and a labelled linopy model, and back to the author's names."""
