"""The errors that users see as a message and an exit status, never as a traceback."""

import difflib
from collections.abc import Iterable


class OcdmError(Exception):
    """A run failed for a reason outside the program: a full disk, an unplugged radio."""

    exit_status = 1


class InputError(OcdmError, ValueError):
    """A flag, a file or an argument is wrong."""

    exit_status = 2


def unknown(kind: str, name: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one that is."""
    choices = list(choices)
    nearest = difflib.get_close_matches(name[:80].lower(), choices, n=1)
    hint = f"did you mean '{nearest[0]}'? " if nearest else ""
    return InputError(f"unknown {kind} '{name[:80]}': {hint}The choices are {', '.join(choices)}.")
