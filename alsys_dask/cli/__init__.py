"""The `alsys` command."""
