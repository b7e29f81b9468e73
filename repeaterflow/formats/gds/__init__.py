"""GDSII, with its layer map and styles."""
