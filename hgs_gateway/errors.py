"""The gateway's errors, and helpers for wording them.

Each protocol, and the command line, shows an error in its own way.
"""

from collections.abc import Iterable
from importlib import import_module
from types import ModuleType


class HgsError(Exception):
    """Something went wrong that the message explains."""


class OperatorError(HgsError):
    """The message is for the operator: it may name files and columns, so visitors never see it."""


class ConfigError(OperatorError):
    """The configuration is wrong, in one or more places."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class SourceError(OperatorError):
    """A source cannot be read, or its index cannot be built."""


class RequestError(HgsError):
    """The message is for the visitor, and `status` is the HTTP status that goes with it.

    Other keyword arguments become headers of the reply: ``Retry_After`` is ``Retry-After``.
    """

    def __init__(self, message: str, status: int = 400, **headers: str) -> None:
        super().__init__(message)
        self.status = status
        self.headers = {name.replace("_", "-"): value for name, value in headers.items()}


class UnavailableError(RequestError):
    """A search cannot be answered now. `detail` goes to the log only."""

    def __init__(self, message: str, detail: str = "") -> None:
        super().__init__(message, 503, Retry_After="5")
        self.detail = detail


class BusyError(RequestError):
    """The gateway has no room for this request now."""

    def __init__(self, message: str) -> None:
        super().__init__(message, 503, Retry_After="5")


def quoted(value: object, width: int = 60) -> str:
    """Return somebody's value for use in a message: cut to `width`, printable and in quotes."""
    text = str(value)
    if len(text) > width:
        text = text[: width - len("...")] + "..."
    return repr(text)


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return a hint to append to a message, or '' if no choice is close to the word."""
    from difflib import get_close_matches

    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.7)
    if not matches:
        return ""
    closest = by_lower_case[matches[0]]
    return f" (did you mean {closest!r}?)"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or raise SourceError saying which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise SourceError(
            f"{purpose} needs {module}. Install it with: pip install 'hgs-gateway[{extra}]'"
        ) from error
