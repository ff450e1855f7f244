"""The folder that keeps a study: its journal, its lock, and loading."""
