"""Costly models, as a problem declares them."""
