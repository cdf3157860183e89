"""One fit for each group of curves, with some parameters in common."""
