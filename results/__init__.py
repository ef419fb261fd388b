"""What a run leaves behind, and what is worked out from it."""
