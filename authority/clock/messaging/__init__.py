"""What the clock says besides the game, and how much it listens to."""
