"""The layout of a design given as net graphs."""
