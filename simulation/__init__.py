"""Games in one process: the roles on virtual time, or compiled kernels."""
