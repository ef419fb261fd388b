"""How an agent's accesses go out: by name, by blind token, or on the air among peers."""
