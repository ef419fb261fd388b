"""Checks a stored run against the rules."""
