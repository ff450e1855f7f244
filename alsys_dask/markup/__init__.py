"""HTML from plain values, by Jinja2 templates."""
