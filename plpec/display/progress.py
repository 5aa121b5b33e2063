"""A progress bar for interactive use."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

DELAY = 0.3  # seconds before a bar shows, so that quick rounds leave none


@contextmanager
def progress_bar(title: str, shots: int) -> Iterator[Callable[[int], object]]:
    """Provide a function that advances the bar by a number of shots."""
    from tqdm import tqdm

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
        yield bar.update
