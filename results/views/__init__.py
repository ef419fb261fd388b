"""A run as people see it: the state behind the live page, the plots and the report."""
