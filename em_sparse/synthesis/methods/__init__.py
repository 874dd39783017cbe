"""The published methods, each as its paper states it."""
