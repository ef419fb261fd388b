"""Strategies, and the agent role that plays them."""
