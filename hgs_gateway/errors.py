"""One family of errors. Each protocol, and the command line, draws them its own way."""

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
    """The message is for the visitor, and `status` is the HTTP status that goes with it."""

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
    """Somebody's value, made short and printable for a message."""
    text = str(value)
    return repr(text if len(text) <= width else text[: width - 3] + "...")


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A hint to append to a message, or nothing when no choice is close."""
    from difflib import get_close_matches

    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), by_lower, 1, 0.7)
    return f" (did you mean {by_lower[close[0]]!r}?)" if close else ""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise SourceError(
            f"{purpose} needs {module}. Install it with: pip install 'hgs-gateway[{extra}]'"
        ) from error
