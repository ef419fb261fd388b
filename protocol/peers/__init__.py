"""A game with no clock and no authority: what its peers and its observer have in common."""
