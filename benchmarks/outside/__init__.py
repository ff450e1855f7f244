"""Tests against real outside systems, which CI does not install. `.ci/outside` runs them."""
