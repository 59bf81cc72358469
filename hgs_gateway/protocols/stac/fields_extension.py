"""The fields extension: the parts of an item that were asked for."""

from collections.abc import Iterator, Sequence

from hgs_gateway.formats.jsontext import Json

_ALWAYS = ("type", "stac_version", "id", "collection")  # Unless they are excluded.


def selected(item: Json, include: Sequence[str], exclude: Sequence[str]) -> Json:
    """Return the members of an item that are asked for, by paths such as ``assets.red``.

    Of two paths that bear on one value, the longer decides. Of equals, `include` does.
    """
    wanted = dict.fromkeys(_ALWAYS if include else item, True)
    wanted |= dict.fromkeys(_paths(item, exclude), False)
    wanted |= dict.fromkeys(_paths(item, include), True)
    inner_paths = [path for path in wanted if "." in path]

    def has_paths_within(path: str) -> bool:
        return any(inner.startswith(f"{path}.") for inner in inner_paths)

    def chosen(members: Json, prefix: str, *, by_default: bool) -> Json:
        """Return the wanted members of the object at `prefix`.

        `by_default` says whether to keep a member that no path names.
        """
        kept = {}
        for name, value in members.items():
            path = prefix + name
            is_wanted = wanted.get(path, by_default)
            if isinstance(value, dict) and has_paths_within(path):
                inner = chosen(value, f"{path}.", by_default=is_wanted)
                if inner or is_wanted:
                    kept[name] = inner
            elif is_wanted:
                kept[name] = value
        return kept

    return chosen(item, "", by_default=False)


def _paths(item: Json, names: Sequence[str]) -> Iterator[str]:
    """Yield each name's full path. A property may be named without ``properties.`` before it."""
    for name in names:
        outermost, _, _ = name.partition(".")
        yield name if outermost in item else f"properties.{name}"
