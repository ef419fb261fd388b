"""`conform`: takes someone else's agent through the protocol, over a real broker."""
