"""A progress bar, if someone is watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], None]
DELAY = 0.3  # seconds before a bar shows, so that quick runs leave none


class Progress:
    def __init__(self) -> None:
        self._open: dict[str, Advance] = {}

    @contextmanager
    def bar(self, title: str, shots: int) -> Iterator[Advance]:
        """A function to call with the shots done. Inner bars of the same title share it."""
        from tqdm import tqdm

        if title in self._open:
            yield self._open[title]
            return
        watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        with tqdm(
            desc=title,
            total=shots,
            disable=not watched,
            unit=" shots",
            unit_scale=True,
            leave=False,
            delay=DELAY,
        ) as bar:

            def advance(done: int) -> None:
                bar.update(min(done, shots - bar.n))

            self._open[title] = advance
            try:
                yield advance
            finally:
                del self._open[title]
