"""The fields extension: the parts of an item that were asked for."""

from collections.abc import Iterator, Sequence

from hgs_gateway.formats.jsontext import Json

_ALWAYS = ("type", "stac_version", "id", "collection")  # Unless they are excluded.


def selected(item: Json, include: Sequence[str], exclude: Sequence[str]) -> Json:
    """Of two names that bear on one value, the longer decides. Of equals, `include` does."""
    wanted = dict.fromkeys(_ALWAYS if include else item, True)
    wanted |= dict.fromkeys(_paths(item, exclude), False)
    wanted |= dict.fromkeys(_paths(item, include), True)
    inner_names = [name for name in wanted if "." in name]

    def has_names_within(path: str) -> bool:
        return any(name.startswith(f"{path}.") for name in inner_names)

    def kept(members: Json, start: str, is_wanted: bool) -> Json:
        found = {}
        for name, value in members.items():
            is_in = wanted.get(path := start + name, is_wanted)
            if isinstance(value, dict) and has_names_within(path):
                if (inner := kept(value, f"{path}.", is_in)) or is_in:
                    found[name] = inner
            elif is_in:
                found[name] = value
        return found

    return kept(item, "", False)


def _paths(item: Json, names: Sequence[str]) -> Iterator[str]:
    """A property may be named without ``properties.`` before it."""
    return (name if name.partition(".")[0] in item else f"properties.{name}" for name in names)
