"""What the package raises and warns of."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, setting or action cannot be used. The message names the cause and the cure."""


class KeywordError(InputError, TypeError):
    """A keyword is not known. Python raises `TypeError` for that, so it is one too."""

    def __str__(self) -> str:
        """Without the list of all the task's settings that `gym.make` adds to a `TypeError`."""
        return super().__str__().partition(" was raised from the environment creator")[0]


class DataWarning(UserWarning):
    """Input was repaired, approximated or filled in."""


def shown(value: object) -> str:
    """A value as text that is short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 and "\n" not in text else f"a {type(value).__name__}"


def suggestion(name: object, known: Iterable[str]) -> str:
    """The end of a message, such as "; did you mean 'hold'?". Empty if no known name is near."""
    by_lower_case = {each.casefold(): each for each in known}
    nearest = get_close_matches(str(name)[:100].casefold(), by_lower_case, 1)
    return f"; did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
