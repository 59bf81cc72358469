"""Show how a long job is going."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Advance = Callable[[int], object]


@contextmanager
def progress(label: str, total: int | None, unit: str, *, shown: bool) -> Iterator[Advance]:
    """A bar on standard error, if that is a terminal."""
    hidden = None if shown else True
    with tqdm(
        desc=label, total=total, unit=unit, unit_scale=True, leave=False, disable=hidden
    ) as bar:
        yield bar.update
