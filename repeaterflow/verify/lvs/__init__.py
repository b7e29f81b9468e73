"""Cell-level LVS: whether the metal of a GDS joins the pins that a netlist joins."""
