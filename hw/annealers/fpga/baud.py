"""The rates of the FT231X, the ULX3S's serial chip. Asked for any other, its driver silently takes the nearest."""

import math

from ranloop.base.errors import InputError

USB_ID = (0x0403, 0x6015)
_CLOCK_HZ = 3_000_000
_TOLERANCE = 0.03  # of the gateware's UART


def nearest_rates(baud: int) -> list[int]:
    """Those just below and above `baud`, the nearest first. The divisor is 1, 1.5, or from 2 up in eighths."""
    eighths = 8 * _CLOCK_HZ / baud
    possible = (8, 12, 16, math.floor(max(eighths, 16)), math.ceil(max(eighths, 16)))
    divisors = {
        max(each for each in possible if each <= max(eighths, 8)),
        min(each for each in possible if each >= eighths),
    }
    return sorted((round(8 * _CLOCK_HZ / each) for each in divisors), key=lambda rate: abs(rate - baud))


def check_baud(baud: int, place: str) -> None:
    rates = nearest_rates(baud)
    if abs(rates[0] / baud - 1) > _TOLERANCE:
        choices = " or ".join(map(str, sorted(rates)))
        raise InputError(f"{place} is {baud}, which the ULX3S's FT231X serial chip cannot make; use {choices}")
