"""Timing on the parasitics that OpenRCX extracts from the input and from the result."""
