"""The timing optimiser: rounds of timing, choosing moves, and building them. `rounds.py` is the place to start."""
