"""The study file and the `alsys` command."""
