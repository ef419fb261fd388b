"""Users' files, as they really come. Nothing is guessed silently."""
