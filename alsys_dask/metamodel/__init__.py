"""From runs to fitted responses, and to the surrogate of the whole system."""
