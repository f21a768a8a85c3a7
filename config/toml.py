"""Reading a TOML file as people save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from config.errors import InputError
from config.text import decode, read_bytes

# By what the parser says.
_ERROR_HINTS = {
    "Cannot overwrite": "this key or table is given twice",
    "Cannot (declare|mutate)": "this table is given twice; a list of them has [[double brackets]]",
}
# By what the line looks like. The first that matches is given.
_LINE_HINTS = {
    "[“”„‘’]": 'use straight quotes (")',
    r"^\s*(;|//)": "a comment begins with #",
    r"^\s*\[": "a header is [name] or [[name]], alone on its line",
    r"^\s*[\w.-]+\s*:": "write key = value",
    r"^[^=]*$": "a line that is not key = value must begin with #",
    r"=\s*(#|$)": "give a value, or leave the key out",
    r'"[^"]*\\': "write a path with / or in 'single quotes'",
    r"=\s*[−–]": "write the minus sign as -",
    r"=\s*\d+\.\d+\.\d+\.\d|=\s*\d\d?:\d\d": "put an address or a time of day in quotes",
    r"=\s*\d\d?[./]\d\d?[./]\d": "write a date as 2026-01-31",
    r"=\s*-?\d+[, '.]\d+[,.]|=\s*-?\d+[, ']\d": (
        "write numbers with a decimal point and no thousands separator"
    ),
    r"=\s*-?(\.\d|0\d|\d+\.(\s|$))": "write numbers as 0.5, 5 or 5.0",
    r"=\s*(-?[\d.]+\s*[^\s\d.#]|[€$£])": "write the number alone; the key's name has the unit",
    r"(?i)=\s*(true|false|yes|no)\s*(#|$)": "write true or false, in lower case",
    r"=\s*[A-Za-z/]": "put text in quotes",
}
_UNQUOTED = re.compile(r"""(?m)^[^"'\n]+|(?<=["'])[^\S\n]+$""")
# Text pasted from a web page or a word processor has spaces that TOML does not know.
_PLAIN_SPACES = str.maketrans("\u00a0\u2009\u202f", "   ", "\u200b\ufeff")


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, limit_mb=5), path).removesuffix("\x1a")
    text = _UNQUOTED.sub(lambda unquoted: unquoted[0].translate(_PLAIN_SPACES), text)
    try:
        # With a last newline, the parser names the line of a fault in the last one too.
        return tomllib.loads(f"{text}\n")
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_hint(str(error), text)}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: holds a number too long, or lists too deep, to read") from error


def _hint(error: str, text: str) -> str:
    if not (number := re.search(r"at line (\d+)", error)):
        return "; a quote or a bracket is not closed"
    line = text.split("\n")[int(number[1]) - 1][:500]
    hints = [hint for pattern, hint in _ERROR_HINTS.items() if re.search(pattern, error)]
    if not error.startswith(("Unclosed", "Illegal")) or not line.isascii():
        hints += [hint for pattern, hint in _LINE_HINTS.items() if re.search(pattern, line)]
    return f"; {hints[0]}" if hints else ""
