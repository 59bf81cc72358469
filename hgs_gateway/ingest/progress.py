"""Show how a long job is going."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Advance = Callable[[int], object]
"""A function that is told how many more units of a job are done."""


@contextmanager
def progress(label: str, total: int | None, unit: str, *, shown: bool) -> Iterator[Advance]:
    """Show a bar on standard error, if that is a terminal, and yield the function that moves it."""
    disable = None if shown else True  # To tqdm, None means "unless this is a terminal".
    with tqdm(
        desc=label, total=total, unit=unit, unit_scale=True, leave=False, disable=disable
    ) as bar:
        yield bar.update


def no_progress(_count: int) -> None:
    """Stand in for a progress bar that is not shown."""
