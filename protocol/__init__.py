"""The rules of the game, its messages and its topics. Nothing here does I/O."""
