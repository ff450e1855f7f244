"""Sending users' code to other processes."""

import contextlib
import pickle
import sys
import sysconfig
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import cloudpickle


@dataclass(frozen=True)
class Parcel:
    """An object pickled by reference and, for receivers that cannot import it, by value."""

    versions: tuple[bytes, ...]

    @classmethod
    def of(cls, item: Any) -> "Parcel":
        """Pack an object; raises whatever pickling it raises."""
        by_reference = cloudpickle.dumps(item)
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [module for module in _users_modules() if module.__name__ not in registered]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            by_value = by_reference
            with contextlib.suppress(Exception):
                by_value = cloudpickle.dumps(item)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        return cls(tuple(dict.fromkeys([by_reference, by_value])))

    def open(self) -> Any:
        """Return the object."""
        with contextlib.suppress(ImportError, AttributeError):
            return pickle.loads(self.versions[0])
        return pickle.loads(self.versions[-1])


def _users_modules() -> list[ModuleType]:
    """The loaded Python modules that were not installed, and so may exist on this machine only."""
    standard = sysconfig.get_path("stdlib")
    found = []
    for name, module in list(sys.modules.items()):
        about = vars(module) if type(module) is ModuleType else {}
        file = str(about.get("__file__"))
        installed = file.startswith(standard) or "-packages" in file
        ours = name.partition(".")[0] == __name__.partition(".")[0]
        if file.endswith(".py") and not installed and not ours and about["__name__"] == name:
            found.append(module)
    return found
