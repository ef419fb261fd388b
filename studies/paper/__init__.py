"""The paper itself: its theory, and its tables and figures played again."""
