"""Limit states as cheap formulas, and how they combine into systems."""
