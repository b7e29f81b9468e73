"""Design rules and antennas, and the index of shapes."""
