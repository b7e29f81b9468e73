"""`--goal signoff`, and what `--resize` does for the other goals: the right cells on whole buffer trees."""
