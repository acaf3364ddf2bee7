"""Reads TOML, first undoing the changes that word processors make to quotes and spaces."""

import re
import tomllib
from pathlib import Path
from typing import Any

from lbemu.errors import InputError
from lbemu.files.text import TextFile, looks_western, one_line
from lbemu.scenario import limits

_CURLY = "\u201c\u201d\u201e\u00ab\u00bb"
_CURLY_SINGLE = "\u2018\u2019\u201a"
# A quote that is never closed matches to the end, so that no text is scanned twice.
_PIECE = re.compile(
    rf"""(?P<comment>\#.*)
    |(?P<string>"{{3}}(?s:\\.|.)*?(?:"{{3,5}}|\Z)|'{{3}}(?s:.)*?(?:'{{3,5}}|\Z)
        |"(?:\\.|[^"\n])*+"|'[^'\n]*+')
    |["{_CURLY}](?P<curly>[^"{_CURLY}\n]*+)["{_CURLY}]
    |['{_CURLY_SINGLE}](?P<single>[^'{_CURLY_SINGLE}\n]*+)['{_CURLY_SINGLE}]
    |(?P<unclosed>["'].*)
    |(?P<truth>(?<==)\ *+(?i:true|false)\b)
    |(?P<space>[^\S\n]|\u200b)""",
    re.VERBOSE,
)
_HINTS = {
    r"^```": "remove the lines of backticks",
    r"\\": "write a path with / or in 'single quotes'",
    r"=\s*[-+]?\d+,\d": "write numbers with a decimal point and no commas, as in 0.9 or 96000",
    r"=\s*\.\d": "put a 0 before the point",
    r"^[^=\[]*:": "write KEY = VALUE",
}


def read_tables(path: Path) -> dict[str, Any]:
    file = TextFile(path)
    text = _PIECE.sub(_as_typed, file.whole(limits.FILE_BYTES))
    if file.guessed_code_page:
        _check_code_page(text)
    return parse_tables(text)


def parse_tables(text: str) -> dict[str, Any]:
    bare = _PIECE.sub("", text)
    # The parser takes time and memory in the square of the parts of a dotted key.
    if any(key.count(".") > limits.NESTING for key in re.split(r"[=,\n]", bare) if "." in key):
        raise InputError(limits.TOO_DEEP)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(limits.TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}; {_hint(text, str(error))}") from None
    return tables


def _as_typed(piece: re.Match[str]) -> str:
    """Undoes what a word processor does between the strings, and leaves the strings alone."""
    match piece.lastgroup:
        case "curly":
            return f'"{piece["curly"]}"'
        case "single":
            return f"'{piece['single']}'"
        case "space":
            return " "
        case "truth":
            return piece[0].lower()
        case "comment":
            return ""
    return piece[0]


def _check_code_page(text: str) -> None:
    for number, line in enumerate(text.split("\n"), 1):
        if not looks_western(line):
            raise InputError(
                f"line {number} is not UTF-8, and its code page cannot be told "
                f"({one_line(line.strip(), 60)}); save the file as UTF-8"
            )


def _hint(text: str, error: str) -> str:
    if "Cannot declare" in error:
        return "put the keys of both under one heading"
    if re.search("twice|overwrite|[Dd]uplicate|redefine", error):
        return "keep one of the two"
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1][:1000]
    fitting = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line))
    return next(fitting, 'text needs quotes, as in "20ms"')
