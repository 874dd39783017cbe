"""Tools for files, which know nothing of antennas: text, tables, Touchstone, HDF5, and safe writing."""
