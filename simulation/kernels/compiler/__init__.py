"""Compiles a `Strategy` class as it stands, with Numba. `rule.py` is the way in."""
