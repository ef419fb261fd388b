"""Compiled games of the built-in strategies. They give the digest of the roles, far sooner."""
