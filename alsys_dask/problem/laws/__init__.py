"""The probability law of one input."""
