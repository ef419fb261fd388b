"""The per-resource authority, the ledger, the clock and its journal."""
