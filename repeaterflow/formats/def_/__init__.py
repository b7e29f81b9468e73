"""DEF: the placed and routed design."""
