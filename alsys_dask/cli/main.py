"""The `alsys` command. Each subcommand imports what it needs, so that --help is instant."""

from pathlib import Path
from typing import Any

import click

from alsys_dask._version import __version__

_PATH = click.Path(path_type=Path)
_json_flag = click.option("--json", "in_json", is_flag=True, help="Print one JSON object.")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="alsys-dask")
def main() -> None:
    """Failure probabilities of systems, from few runs of a costly simulator."""


@main.command()
@click.argument("study", type=_PATH)
@click.option("--workers", type=click.IntRange(0), help="Use N local workers; 0: this process.")
@click.option("--scheduler-file", type=_PATH, help="Run on the Dask cluster that wrote this file.")
@click.option("--store", type=_PATH, help="Keep runs here.  [default: STUDY.store, beside it]")
@click.option("--seed", type=click.IntRange(0), help="Seed of all random choices.")
@click.option("--budget", type=click.IntRange(0), help="Most simulator calls in all.")
@click.option("--data", type=_PATH, help="A CSV file of earlier runs to start from.")
@_json_flag
def run(study: Path, **options: Any) -> None:
    """Estimate the failure probability of STUDY, a TOML file. Run it again to resume.

    Exit status: 0 converged, 3 ended without converging, 2 bad input, 1 anything else.
    """
    from alsys_dask.cli.running import run_study

    run_study(study, **options)


@main.command()
@click.argument("study", type=_PATH)
@click.option("--no-run", is_flag=True, help="Only validate, and show the job script.")
def check(study: Path, no_run: bool) -> None:
    """Validate STUDY, and run each simulator once at the median, on this machine."""
    from alsys_dask.cli.checking import check_study

    check_study(study, not no_run)


@main.command()
@click.argument("store", type=_PATH)
@_json_flag
def status(store: Path, in_json: bool) -> None:
    """Say where the study in STORE stands. This is safe while it runs."""
    from alsys_dask.cli.inspecting import show_status

    show_status(store, in_json)
