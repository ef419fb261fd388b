"""The commands that answer a question from the user's own files."""
