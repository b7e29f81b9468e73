"""Liberty: the cells' timing."""
