"""ECO scripts for other tools."""
