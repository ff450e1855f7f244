"""From a metamodel to probabilities, intervals, bounds and failure regions."""
