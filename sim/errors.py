"""The errors and warnings that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A scenario, a file or an argument cannot be used. The message names the cause and the cure."""


class PluginError(InputError):
    """A user's attacker, detector or response raised, or returned something unusable."""


class WakemarkWarning(UserWarning):
    """The result stands, but rests on something that the user should know."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or all of them."""
    by_case = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(str(word).lower(), by_case, n=1):
        return f"did you mean '{by_case[nearest[0]]}'?"
    return f"choose from {', '.join(by_case.values())}" if by_case else "there is none to choose from"
