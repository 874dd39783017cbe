"""What radiates: directions, polarisation, arrays and their coupling."""
