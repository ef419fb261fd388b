"""An agent's parts for a game in rounds. Start at `contestant`."""
