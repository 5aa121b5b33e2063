"""Entry points: how the core reaches an SDK without importing it."""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from importlib import metadata
from typing import Any

from plpec.errors import PlpecError

EXTRAS = {
    "qiskit_ibm_runtime": "ibm",
    "qiskit": "qiskit",
    "openqasm3": "qiskit",
    "cirq": "cirq",
    "pennylane": "pennylane",
    "braket": "braket",
}
"""The extra that installs a module, by a part of the module's name. The first match counts."""


@functools.cache
def entries(group: str) -> dict[str, metadata.EntryPoint]:
    """The installed entry points of `plpec.<group>`, by name. None is loaded yet."""
    return {entry.name: entry for entry in metadata.entry_points(group=f"plpec.{group}")}


@contextmanager
def needing_extra(purpose: str) -> Iterator[None]:
    """Turn a failed import into the command that mends it."""
    try:
        yield
    except ImportError as error:
        raise PlpecError(
            f"{purpose} needs a package that is missing ({error}). {_how_to_install(error)}"
        ) from error


def _how_to_install(error: ImportError) -> str:
    package = (error.name or "").partition(".")[0]
    for part, extra in EXTRAS.items():
        if part in package:
            return f"Install plpec's '{extra}' extra: pip install '.[{extra}]' in its checkout."
    return "Install it with pip."


def sdk_versions() -> dict[str, str]:
    """The version of each SDK that has a plugin and is in use, with its companion packages."""
    sdks = tuple(name for group in ("circuits", "devices") for name in entries(group))
    loaded = [name for name in list(sys.modules) if "." not in name and name.startswith(sdks)]
    versions = {name: getattr(sys.modules[name], "__version__", None) for name in sorted(loaded)}
    return {name: version for name, version in versions.items() if isinstance(version, str)}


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
    for cls in type(value).__mro__:
        package = cls.__module__.partition(".")[0]
        plugin = by_name(group, package)
        if plugin is not None:
            return plugin
    return None
