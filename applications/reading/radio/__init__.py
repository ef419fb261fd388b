"""The kinds of radio measurement that a trace can be read from."""
