"""`watch`: a page and metrics for a live run, or a replay of a stored one."""

PORT = 8380
