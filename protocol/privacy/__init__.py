"""Secrets and blind tokens."""
