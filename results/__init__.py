"""The files that a run leaves behind, and the figures that are worked out from them."""
