"""SDC: the constraints."""
