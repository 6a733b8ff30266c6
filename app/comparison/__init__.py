"""What changed between two models, and what that did to the plan."""
