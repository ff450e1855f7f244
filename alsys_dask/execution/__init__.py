"""Running simulations, here or on Dask, and keeping them."""
