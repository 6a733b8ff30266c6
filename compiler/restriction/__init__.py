"""Parts of a stated model that are models of their own: a window of steps, and the model in one outcome."""
