"""The per-resource authority, the ledger, and the clock."""
