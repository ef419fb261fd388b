"""`hunt`: plays a user's agent or authority in many small games under faults, to find a bug.

Start at `search`. It draws each `case`, has a `trial` play it, and shrinks the first that fails.
"""
