"""An agent's side of the quota token."""
