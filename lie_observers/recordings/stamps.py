"""Decimal text as whole nanoseconds. A float would lose the last digits of a Unix time."""

from decimal import Decimal, InvalidOperation

MAX_STAMP = 1 << 62


def scaled_integer(text: str, decimals: int) -> int | None:
    """The number in `text` times 10**decimals, or None if it is none or fits no stamp."""
    whole, _, fraction = text.partition(".")
    digits = whole + fraction
    if len(fraction) <= decimals and len(digits) < 30 and digits.isdecimal():
        value = int(digits) * 10 ** (decimals - len(fraction))
    else:
        try:
            number = Decimal(text)
        except InvalidOperation:
            return None
        if not number.is_finite() or number.adjusted() > 20:
            return None
        value = round(number.scaleb(decimals)) if number.adjusted() > -40 else 0
    return int(value) if abs(value) < MAX_STAMP else None
