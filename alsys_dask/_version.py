__version__ = "0.1.0"

# The version of the store's layout; docs/store.md describes it.
FORMAT = 1
