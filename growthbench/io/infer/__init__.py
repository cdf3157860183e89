"""From a grid of cells to its tables, and from each table to the plan by which it is read."""
