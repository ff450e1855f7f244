"""Rare-event sampling in independent standard normal space."""
