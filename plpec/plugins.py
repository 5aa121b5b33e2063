"""Entry points: how the core reaches an SDK without importing it."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from importlib import metadata
from typing import Any

from plpec.errors import PlpecError

EXTRAS = {"qiskit_ibm_runtime": "ibm", "qiskit": "qiskit", "openqasm3": "qiskit", "cirq": "cirq"}


@functools.cache
def entries(group: str) -> dict[str, metadata.EntryPoint]:
    return {entry.name: entry for entry in metadata.entry_points(group=f"plpec.{group}")}


@contextmanager
def needing_extra(purpose: str) -> Iterator[None]:
    """Turn a failed import into the command that mends it."""
    try:
        yield
    except ImportError as error:
        module = (error.name or "").partition(".")[0]
        extra = next((extra for part, extra in EXTRAS.items() if part in module), None)
        cure = f"Install plpec's '{extra}' extra: pip install '.[{extra}]' in its checkout."
        raise PlpecError(
            f"{purpose} needs a package that is missing ({error}). "
            + (cure if extra else "Install it with pip.")
        ) from error


def by_name(group: str, name: str) -> Callable[..., Any] | None:
    """The plugin called `name`. One registered as `prefix*` gets the name as its first argument."""
    matches = [pattern for pattern in entries(group) if fnmatchcase(name, pattern)]
    if not matches:
        return None
    pattern = name if name in matches else matches[0]
    with needing_extra(repr(name)):
        plugin: Callable[..., Any] = entries(group)[pattern].load()
    return plugin if pattern == name else functools.partial(plugin, name)


def by_type(group: str, value: object) -> Callable[..., Any] | None:
    """The plugin of the SDK that defines `value`'s class, or one of its base classes."""
    packages = (cls.__module__.partition(".")[0] for cls in type(value).__mro__)
    return next(filter(None, (by_name(group, package) for package in packages)), None)
