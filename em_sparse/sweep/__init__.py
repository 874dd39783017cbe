"""One design for each value of some spec keys, on local processes or on Dask."""
