"""Readers of users' files in their many formats. Each guess is reported to the user in a note."""
