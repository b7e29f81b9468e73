"""Changes the run's own GDS at the edits, and copies every other byte of it."""
