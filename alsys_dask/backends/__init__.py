"""Where simulations run: this process, Dask, and batch schedulers."""
