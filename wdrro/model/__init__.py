"""The objects that every solver shares. NumPy only."""
