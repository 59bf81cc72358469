"""Decimals within a nested cell or a STAC item, where only JSON's numbers can go."""

from decimal import Decimal


def as_json_number(number: Decimal) -> int | float:
    """Return a decimal as one of JSON's numbers. A whole one keeps all its digits."""
    return int(number) if number == number.to_integral_value() else float(number)
