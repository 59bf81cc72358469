"""Settings such as ``title = "{platform} {tile}"``, which make one text from several columns."""

import re
from collections.abc import Callable

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


def placeholders(template: str) -> list[str]:
    """Return the columns that a template names."""
    return _PLACEHOLDER.findall(template)


def fill(template: str, value_of: Callable[[str], str]) -> str:
    """Put values in a template's ``{column}`` places."""
    return _PLACEHOLDER.sub(lambda found: value_of(found[1]), template)
