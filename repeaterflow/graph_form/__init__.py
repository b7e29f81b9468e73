"""All that only designs given as net graphs need."""
