"""What a person reads while a study runs and after it."""
