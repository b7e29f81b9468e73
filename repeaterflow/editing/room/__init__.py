"""Makes room for a cell in full rows: the candidate places, what each does to the wires, and the choice among them."""
