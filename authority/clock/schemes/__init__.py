"""How agents' accesses reach the clock: by name, or by blind token. `choice` picks one."""
