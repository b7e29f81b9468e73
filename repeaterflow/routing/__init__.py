"""Cuts, stubs and the maze search."""
