"""The search for one stub on a grid of tracks."""
