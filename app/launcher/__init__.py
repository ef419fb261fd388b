"""`run`: a process for each role, under one supervisor."""
