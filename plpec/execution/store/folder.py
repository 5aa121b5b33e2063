"""Where a call's files go: a folder that it has locked, or memory until they are needed."""

import shutil
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from plpec.errors import PlpecError
from plpec.files.json_files import write_json

VERSION = 3  # of every file in a run folder but the models and results, which have their own
HELD_BYTES = 64 << 20
LOCK = ".lock"

Json = dict[str, Any]
Write = Callable[[Path], None]


class Folder:
    """The base class keeps nothing, which suits a simulator, whose shots cost nothing."""

    path: Path | None = None
    is_lasting = False  # whether the user can come back to it without a rescue

    @property
    def is_writable(self) -> bool:
        return True

    def claim(self) -> None:
        """Keep every other call out of it, until `close`."""

    def check_writable(self) -> None:
        """Refuse a folder in which what is bought could not be kept."""

    def put(self, name: str, write: Write, size: int = 0) -> None:
        """Keep a file of about `size` bytes. `write` may be called later, or never."""

    def put_json(self, name: str, kind: str, body: Callable[[], Json], size: int = 0) -> None:
        self.put(name, lambda path: write_json(path, kind, body(), VERSION), size)

    def found(self, name: str) -> Path | None:
        """The path of the file, if an earlier call left it."""
        return None

    def rescue(self) -> Path | None:
        """After a failure, move all that was kept to a lasting folder, and return its path."""
        return None

    def close(self) -> None:
        """Release the folder, once the call has ended."""


class UsersFolder(Folder):
    """A folder on disk, such as that given as `store=`. Until it is claimed, it is only read.

    One that is not lasting lies in a campaign's temporary store, which is rescued as a whole.
    """

    path: Path

    def __init__(self, path: Path, is_lasting: bool = True) -> None:
        self.path, self.is_lasting = path, is_lasting
        self._lock: ExitStack | None = None
        self._made: list[Path] = []  # by `claim`: the lock file, then folders
        self._is_written = False
        self._obstacle = "it was opened for reading"

    @property
    def is_writable(self) -> bool:
        return self._lock is not None

    def claim(self) -> None:
        """Make the folder if need be, and lock it. One that cannot be written is still read."""
        import filelock

        lock_file = self.path / LOCK
        self._made = [each for each in (lock_file, *lock_file.parents) if not each.exists()]
        lock = ExitStack()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.enter_context(filelock.FileLock(lock_file, timeout=0))
        except filelock.Timeout:
            raise PlpecError(
                f"{self.path} is in use by another process or thread. Wait for that to end. If "
                "this is another calculation, give it a folder of its own."
            ) from None
        except OSError as error:
            self._obstacle = str(error.strerror)
        else:
            self._lock = lock

    def check_writable(self) -> None:
        if self._lock is None:
            raise PlpecError(
                f"Cannot write in {self.path}: {self._obstacle}. Make it writable, or give a "
                "writable copy of it as store=."
            )

    def put(self, name: str, write: Write, size: int = 0) -> None:
        self.check_writable()
        self._is_written = True
        write(self.path / name)

    def found(self, name: str) -> Path | None:
        return self.path / name if (self.path / name).exists() else None

    def numbers(self, kind: str) -> set[int]:
        """The N of each file called kind-N.json."""
        endings = (path.stem.removeprefix(f"{kind}-") for path in self.path.glob(f"{kind}-*.json"))
        return {int(ending) for ending in endings if ending.isdecimal()}

    def rescue(self) -> Path | None:
        if self.is_lasting:
            return None
        store = moved_to_working_folder(self.path.parent)
        self.path, self.is_lasting = store / self.path.name, True
        return store

    def close(self) -> None:
        """Unlock the folder. Remove what `claim` made, if nothing has been written."""
        if self._lock is None:
            return
        with self._lock, suppress(OSError):
            if self._made and not self._is_written:
                lock_file, *folders = self._made
                lock_file.unlink()
                for folder in folders:
                    folder.rmdir()
        self._lock = None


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
        return moved_to_working_folder(written)

    def close(self) -> None:
        self._held.clear()
        if self._temporary is not None:
            shutil.rmtree(self._temporary, ignore_errors=True)


def moved_to_working_folder(temporary: Path) -> Path:
    """Move a folder into the working directory if possible, and return where it now is."""
    name = f"plpec-run-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
    try:
        return Path(shutil.move(temporary, Path.cwd() / name))
    except OSError:
        return temporary
