"""The study file: a problem, its settings and its cluster, in TOML."""
