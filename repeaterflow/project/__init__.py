"""Settings, finding files, loading them, and the output directory."""
