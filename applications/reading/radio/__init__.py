"""Reads radio measurements of many kinds into a trace, which says how busy each channel was."""
