"""SPEF: the parasitics."""
