"""Mistakes that the user can mend."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Says what is wrong, the value found and what to do. Commands print it without a traceback."""


def listed(items: Iterable[object], most: int = 12) -> str:
    """Comma-separated, and cut short after ``most``."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest of ``choices``, or else all of them."""
    choices = list(choices)
    if close := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean {close[0]}?"
    return f"Choose from: {listed(choices, most=40)}."


def shape_text(shape: Iterable[int]) -> str:
    return " x ".join(map(str, shape))


def counted(number: int, noun: str) -> str:
    """``1 band``, ``2,000 bands``."""
    return f"{number:,} {noun}" + ("" if number == 1 else "es" if noun.endswith("s") else "s")


def described(value: object) -> str:
    """``the class Net``, ``a Linear``, ``'text'``."""
    if isinstance(value, type):
        return f"the class {value.__name__}"
    return (
        repr(value) if isinstance(value, str | int | float | None) else f"a {type(value).__name__}"
    )
