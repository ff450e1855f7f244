"""Matplotlib plots. Only a call without `ax` loads pyplot, which is not safe in threads."""
