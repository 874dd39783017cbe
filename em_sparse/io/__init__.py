"""Files: text tables, Touchstone, HDF5, specs and results."""
