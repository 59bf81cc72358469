"""Figures as Markdown."""

from collections.abc import Iterable, Sequence
from statistics import geometric_mean, median

Medians = dict[str, float]
"""One server's median milliseconds, by class of search."""
Seeds = Sequence[Medians]
"""One server's medians for each seed. A seed is one file of randomly made searches."""

MEAN = "Geometric mean"  # The heading for the last column of `times` and `ratios`.


def table(title: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a table under a heading, with every column but the first aligned to the right."""
    names = list(header)
    alignments = ["---"] + ["--:"] * (len(names) - 1)
    lines = ["| " + " | ".join(map(_cell, row)) + " |" for row in [names, alignments, *rows]]
    print(f"\n### {title}\n", *lines, sep="\n", flush=True)


def _cell(value: object) -> str:
    """Return a value as text. A float keeps at least two significant digits."""
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if value >= 10:
        return f"{value:,.0f}"
    return f"{value:.2f}" if value < 1.95 else f"{value:.1f}"


def times(label: str, seeds: Seeds) -> list[object]:
    """Return a row with the middle seed's time in each class, and the mean of those."""
    by_class = [median(seed[name] for seed in seeds) for name in seeds[0]]
    return [label, *by_class, geometric_mean(by_class)]


def best(servers: Iterable[Seeds]) -> Seeds:
    """Return, for each seed and class, the time of whichever server was quickest."""
    return [
        {name: min(medians[name] for medians in same_seed) for name in same_seed[0]}
        for same_seed in zip(*servers, strict=True)
    ]


def ratios(label: str, slower: Seeds, faster: Seeds) -> list[object]:
    """Return a row of how many times slower one server is, in each class and as the mean.

    Each cell runs from the least to the greatest ratio among the seeds.
    """
    by_seed = [
        [slow[name] / fast[name] for name in fast]
        for slow, fast in zip(slower, faster, strict=True)
    ]
    by_class = zip(*by_seed, strict=True)
    means = [geometric_mean(of_seed) for of_seed in by_seed]
    return [f"**{label}**", *map(_span, by_class), _span(means)]


def _span(values: Sequence[float]) -> str:
    least = _cell(min(values))
    greatest = _cell(max(values))
    return f"{least}x" if least == greatest else f"{least} to {greatest}x"
