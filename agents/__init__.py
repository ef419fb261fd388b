"""The agent role, and the strategies that it plays.

`aloha`, `bandits`, `courteous`, `deviants` and `patient` only repeat names from `strategies`.
Stored scenarios and users' subclasses refer to the built-in strategies by those modules.
"""
