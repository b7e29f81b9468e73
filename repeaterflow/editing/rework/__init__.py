"""What the edits that change old cells and wires have in common: who stands where, what may go, and the rewiring."""
