"""The built-in strategies, a file for each rule and its variants."""
