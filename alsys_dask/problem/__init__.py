"""What is asked: inputs, simulators, limit states and systems."""
