"""Where a call's files go: a folder that it has locked, or memory until they are needed."""

import shutil
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from plpec.errors import PlpecError
from plpec.files.json_files import write_json

VERSION = 2  # of every file in a run folder but the models and results, which have their own
HELD_BYTES = 64 << 20

Json = dict[str, Any]
Write = Callable[[Path], None]


class Folder:
    """Keeps nothing. A simulator's shots cost nothing, so they need no rescue."""

    path: Path | None = None

    def put(self, name: str, write: Write, size: int = 0) -> None:
        """Keep a file of about `size` bytes. `write` may be called later, or never."""

    def put_json(self, name: str, kind: str, body: Callable[[], Json], size: int = 0) -> None:
        self.put(name, lambda path: write_json(path, kind, body(), VERSION), size)

    def found(self, name: str) -> Path | None:
        """The file, if an earlier call left it."""
        return None

    def rescue(self) -> Path | None:
        """After a failure: a lasting folder with all that was kept."""
        return None

    def close(self) -> None:
        """The call has ended."""


class UsersFolder(Folder):
    """The folder given as `store=`. It is made, and locked, when the first file is written."""

    path: Path

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock: ExitStack | None = None

    def lock(self) -> None:
        import filelock

        if self._lock is not None:
            return
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = ExitStack()
            lock.enter_context(filelock.FileLock(self.path / ".lock", timeout=0))
        except filelock.Timeout:
            raise self._in_use() from None
        except OSError as error:
            raise PlpecError(f"Cannot write in {self.path}: {error.strerror}.") from error
        self._lock = lock

    def _in_use(self) -> PlpecError:
        return PlpecError(
            f"{self.path} is in use by another process. Wait for that to end, or choose another "
            "folder."
        )

    def put(self, name: str, write: Write, size: int = 0) -> None:
        if self._lock is None:
            self.lock()
            if name == "run.json" and self.found(name):  # begun since this call looked
                raise self._in_use()
        write(self.path / name)

    def found(self, name: str) -> Path | None:
        return self.path / name if (self.path / name).exists() else None

    def close(self) -> None:
        if self._lock is not None:
            self._lock.close()


class HeldFolder(Folder):
    """For a call without `store=`: files wait in memory, to be written only if it fails.

    Past HELD_BYTES they go to a temporary folder if `overflows`; if not, later ones are dropped.
    """

    def __init__(self, overflows: bool) -> None:
        self._overflows = overflows
        self._held: dict[str, Write] = {}
        self._bytes = 0
        self._temporary: Path | None = None

    def put(self, name: str, write: Write, size: int = 0) -> None:
        self._bytes += size
        if self._bytes <= HELD_BYTES:
            self._held[name] = write
        elif self._overflows:
            self._held[name] = write
            self._write_held()

    def _write_held(self) -> Path:
        if self._temporary is None:
            self._temporary = Path(tempfile.mkdtemp(prefix="plpec-run-"))
        while self._held:
            name = next(iter(self._held))
            self._held[name](self._temporary / name)
            del self._held[name]
        return self._temporary

    def rescue(self) -> Path | None:
        written = self._write_held()
        self._temporary = None  # so that it outlives `close`
        name = f"plpec-run-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
        try:
            return Path(shutil.move(written, Path.cwd() / name))
        except OSError:
            return written

    def close(self) -> None:
        self._held.clear()
        if self._temporary is not None:
            shutil.rmtree(self._temporary, ignore_errors=True)
