"""Holds a stored run to the rules."""
