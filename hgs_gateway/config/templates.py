"""Settings such as ``title = "{platform} {tile}"``, which make one text from several columns."""

from collections.abc import Callable

from hgs_gateway.model.lazy import LazyPattern

_PLACEHOLDER = LazyPattern(r"\{(?P<column>[^{}]+)\}")


def placeholders(template: str) -> list[str]:
    """Return the columns that a template names."""
    return _PLACEHOLDER.findall(template)


def fill(template: str, value_of: Callable[[str], str]) -> str:
    """Put values in a template's ``{column}`` places."""
    return _PLACEHOLDER.sub(lambda found: value_of(found["column"]), template)
