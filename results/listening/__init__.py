"""The roles that only listen to a run."""
