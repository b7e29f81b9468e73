"""Which edits to ask for."""
