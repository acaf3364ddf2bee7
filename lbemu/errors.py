"""The two exceptions with which a command fails, and helpers for their messages."""

import difflib
import unicodedata
from collections.abc import Iterable


class InputError(ValueError):
    """The user's input cannot be used. The message says where the problem is, and how to fix it."""


class RunError(RuntimeError):
    """A run broke before it had anything to report."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Name the nearest of the known words, or all of them where none is near."""
    by_folded = {name.casefold(): name for name in known}
    if near := difflib.get_close_matches(word.casefold(), by_folded):
        swapped = [name for name in near if sorted(name) == sorted(word.casefold())]
        return f"did you mean {by_folded[(swapped or near)[0]]!r}?"
    names = list(by_folded.values())
    return f"choose from {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}"


def printable(text: str) -> str:
    """A user's text with its control characters escaped, so that a terminal shows it as text."""
    return "".join(
        repr(char)[1:-1] if char != "\n" and unicodedata.category(char) in ("Cc", "Cs") else char
        for char in text
    )
