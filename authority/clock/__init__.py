"""The clock role and its parts. Start at `clock`, which hands each message to one of them."""
