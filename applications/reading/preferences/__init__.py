"""Reads what resources are worth to agents, from a file of utilities, rankings or positions."""
