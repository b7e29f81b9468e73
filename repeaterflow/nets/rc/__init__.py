"""The resistance and capacitance of a route, from a SPEF or by layer."""
