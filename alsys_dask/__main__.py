"""`python -m alsys_dask` is the `alsys` command."""

from alsys_dask.cli.main import main

if __name__ == "__main__":
    main(prog_name="alsys")
