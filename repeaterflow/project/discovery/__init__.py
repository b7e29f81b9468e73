"""Finds the files of a design and of its technology."""
