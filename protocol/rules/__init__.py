"""The rules of the game as pure functions: who succeeds, how slots make episodes, and the score.

The checker and the compiled kernels have their own copies on purpose, and tests hold them equal.
All other code asks these modules.
"""
