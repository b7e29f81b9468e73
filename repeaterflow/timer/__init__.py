"""OpenSTA as a process, for each corner."""
