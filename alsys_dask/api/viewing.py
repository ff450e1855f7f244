"""Widgets that begin from a file. They load ipywidgets only when called."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from alsys_dask.api.background import start

if TYPE_CHECKING:
    import ipywidgets


def watch(store: str | os.PathLike[str]) -> "ipywidgets.Widget":
    """Return a read-only live view of a study that runs elsewhere, or has finished."""
    from alsys_dask.display.widgets.attached import StoreView

    return StoreView(Path(store).expanduser().absolute())


def setup(study: str | os.PathLike[str] = "") -> "ipywidgets.Widget":
    """Return a form that loads a study file, shows its inputs, and starts it.

    Once started, the form's `run` is what `start` returned.
    """
    from alsys_dask.display.widgets.form import SetupForm

    return SetupForm(os.fspath(study), start)
