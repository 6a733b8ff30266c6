"""Child processes: one for a solve, so that it can be stopped, and pools of them for work in parallel."""
