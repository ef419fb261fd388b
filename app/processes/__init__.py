"""What runs inside one process: the clock with its folder, or a user's own command."""
