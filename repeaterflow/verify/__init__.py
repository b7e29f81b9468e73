"""Judges a written result against its input, with outside tools where they are there."""
