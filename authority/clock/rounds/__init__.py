"""The clock's parts for a game in rounds. Start at `director`."""
