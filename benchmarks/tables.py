"""Figures as Markdown."""

from collections.abc import Iterable, Sequence
from statistics import geometric_mean, median

Medians = dict[str, float]  # Milliseconds, by class of search.
Seeds = Sequence[Medians]


def table(title: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    names = list(header)
    lines = [names, ["---"] + ["--:"] * (len(names) - 1), *rows]
    print(
        f"\n### {title}\n",
        *("| " + " | ".join(map(_cell, line)) + " |" for line in lines),
        sep="\n",
        flush=True,
    )


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 10 else f"{value:.{1 + (value < 1.95)}f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def times(label: str, seeds: Seeds) -> list[object]:
    """The middle seed's time in each class, and the mean of those."""
    each = [median(seed[name] for seed in seeds) for name in seeds[0]]
    return [label, *each, geometric_mean(each)]


def best(servers: Iterable[Seeds]) -> Seeds:
    return [
        {name: min(found[name] for found in seed) for name in seed[0]}
        for seed in zip(*servers, strict=True)
    ]


def ratios(label: str, slower: Seeds, faster: Seeds) -> list[object]:
    """From the least to the greatest among the seeds, in each class and as the mean."""
    rows = [[a[name] / b[name] for name in b] for a, b in zip(slower, faster, strict=True)]
    columns = [*zip(*rows, strict=True), [*map(geometric_mean, rows)]]
    spans = (dict.fromkeys(map(_cell, (min(column), max(column)))) for column in columns)
    return [f"**{label}**", *(" to ".join(span) + "x" for span in spans)]
