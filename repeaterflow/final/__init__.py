"""Writes a flow's `final` folder again after the repair: a file for each view, and `folder.py` to pick among them."""
