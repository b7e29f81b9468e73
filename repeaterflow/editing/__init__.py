"""One file for each kind of edit, and the journal that applies, checks and takes back a set of them."""
