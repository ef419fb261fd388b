"""Questions that take many games to answer."""
