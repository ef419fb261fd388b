"""Games in one process, and the means to study them."""
