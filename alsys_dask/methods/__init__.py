"""Which runs to make: the default method, and one file for each paper."""
