"""A solution, and what is measured on it, apart from the optimiser."""
