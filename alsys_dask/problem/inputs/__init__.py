"""The joint law of all inputs: dependence, arrays and fields."""
