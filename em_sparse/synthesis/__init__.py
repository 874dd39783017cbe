"""The search for excitations and layouts."""
