"""From the files of simulators and ranges to an array."""
