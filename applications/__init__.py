"""Answers for people who prototype: one negotiation, a car park, a radio band."""
