"""Where an agent's slots come from: the clock's signals, its wakes, or the air among peers."""
