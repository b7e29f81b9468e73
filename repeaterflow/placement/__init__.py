"""Rows, rails, regions, free sites and fillers."""
