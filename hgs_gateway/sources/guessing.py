"""Guess the type of values that came with none, for the layers that may not import `ingest`."""

from collections.abc import Iterable

from hgs_gateway.ingest.detect.types import TypeGuess
from hgs_gateway.model.fields import DataType


def guess_type(values: Iterable[object], *, is_typed: bool) -> DataType:
    """Return the type that a field with these values would have in a source of our own.

    `is_typed` tells whether they come from a format such as JSON, where a text is meant as text.
    """
    guess = TypeGuess(is_typed=is_typed)
    guess.add(values)
    return guess.data_type
