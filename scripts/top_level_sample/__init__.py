"""The parts of `make_top_level_sample.py`: a chip of two macros, for any technology, and the chip's files."""
