"""One refusal for all that a file leaves open, with the command line that would settle it."""

import re
import shlex
from collections.abc import Callable, Sequence

from adapters.files.options import Fix, NeedsOptionError
from config.errors import InputError

REPEATABLE = ("column", "unit", "where", "heat-where")
_MOST_TRIES = 15


def whole_refusal(
    error: NeedsOptionError, read: Callable[[Sequence[Fix]], object], arguments: Sequence[str]
) -> InputError:
    """Try the likeliest options with `read`, until the file is read or no option helps."""
    causes, fixes = [str(error)], list[Fix]()
    latest: InputError = error
    while isinstance(latest, NeedsOptionError) and len(causes) < _MOST_TRIES:
        new = [fix for fix in latest.fixes if fix not in fixes]
        fixes += new
        if not new or new[0][0] == "prices":  # Only the user has that file.
            break
        try:
            read(fixes)
        except InputError as further:
            latest = further
            causes.append(str(further))
        else:
            break
    if not fixes:
        return error
    options = [word for name, value in fixes for word in (f"--{name}", value)]
    line = shlex.join(["chase-ems", *_without(arguments, fixes), *options])
    line = "".join(letter if letter.isprintable() else "?" for letter in line)
    advice = "Check that these guesses fit your file, and try:"
    return InputError("\n".join([*dict.fromkeys(causes), advice, f"  {line}"]))


def given_options(arguments: Sequence[str]) -> list[tuple[str, str, range]]:
    """Each long option's name, what follows it, and the arguments that these take up."""
    found = []
    for index, argument in enumerate(arguments):
        if match := re.fullmatch(r"--([a-z-]+)(?:=(.*))?", argument, re.DOTALL):
            is_apart = match[2] is None
            value = "".join(arguments[index + 1 : index + 2]) if is_apart else match[2]
            found.append((match[1], value, range(index, index + 1 + is_apart)))
    return found


def _without(arguments: Sequence[str], fixes: Sequence[Fix]) -> list[str]:
    replaced = {name for name, _ in fixes if name not in REPEATABLE}
    gone = {i for name, _, taken in given_options(arguments) if name in replaced for i in taken}
    return [argument for index, argument in enumerate(arguments) if index not in gone]
