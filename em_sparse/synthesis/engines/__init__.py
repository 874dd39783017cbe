"""Weights for given feeds, and positions for given elements."""
