"""The public jobs: each puts a learner, a store, a pool and a display together."""
