"""Random problems with a known Pf, which behave like engineering models."""
