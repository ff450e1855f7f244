"""Three studies on finite-element codes, which need `openseespy` and `scikit-fem`.

Each reference, `PF`, comes from importance sampling of the solver itself, with no surrogate.
"""
