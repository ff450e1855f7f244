"""The one ask/tell loop, and its contracts with goals and methods."""
