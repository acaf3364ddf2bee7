"""Finds the definitions in a package, so that adding one takes a single new file."""

from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any


def declared_in(package: str, attribute: str) -> list[Any]:
    """The value of `attribute` in each module of the package that has one, by module name."""
    found = iter_modules(import_module(package).__path__)
    modules = [import_module(f"{package}.{name}") for name in sorted({one.name for one in found})]
    return [getattr(module, attribute) for module in modules if hasattr(module, attribute)]


def module_names(package: str) -> list[str]:
    """The modules of a package inside `lbemu`, listed without importing the package."""
    folder = Path(__file__).parents[1].joinpath(*package.split(".")[1:])
    return sorted({one.name for one in iter_modules([str(folder)])})
