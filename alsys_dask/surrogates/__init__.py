"""Regression and classification models: arrays in, arrays out."""
