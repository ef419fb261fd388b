"""The protocol applied to users' own data: one negotiation, a car park and a radio band."""
