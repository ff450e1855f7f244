"""One attempt at one simulation: templates, outputs and child processes."""
