"""The ask/tell learner, its methods and its results."""
