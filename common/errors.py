"""Expected failures: the command line prints them as one message, with no traceback."""

import difflib
from collections.abc import Iterable


class RoverError(Exception):
    """Something the user can put right. The message names the cause and the fix."""


def did_you_mean(name: str, valid: Iterable[str]) -> str:
    """A sentence offering the valid name nearest to a mistyped one, or else all of them."""
    names = sorted(valid)
    if nearest := difflib.get_close_matches(name.lower(), names, n=1):
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(names)}."
