"""Where `--islands` offers powered rows: their cells, their room, and their way to the straps."""
