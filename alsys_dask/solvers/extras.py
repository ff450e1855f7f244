"""Libraries that only some simulators need."""

import importlib
from types import ModuleType

from alsys_dask.problem.checks import InputError


def optional(module: str, extra: str) -> ModuleType:
    """Import a library, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module:
            raise
    raise InputError(f'This simulator needs {module}: pip install "alsys-dask[{extra}]".')
