"""Twenty published problems that behave like engineering models.

`problems.json` gives each one's source ("after" means that details differ from it), and a
reference from importance sampling of the unrounded function, with a cov of at most 1%.
"""
