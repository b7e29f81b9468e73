"""LEF: the technology and the cells' abstracts."""
