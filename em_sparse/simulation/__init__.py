"""Running a simulator: the contract for adapters that can, and what they share."""
