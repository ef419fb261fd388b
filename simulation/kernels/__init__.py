"""Compiled games of the built-in strategies. They give the same digest as the roles, far sooner."""
