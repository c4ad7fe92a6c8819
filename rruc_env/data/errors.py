"""What the package raises and warns of."""


class InputError(ValueError):
    """A file, setting or action cannot be used. The message names the cause and the cure."""


class DataWarning(UserWarning):
    """Input was repaired, approximated or filled in."""


def shown(value: object) -> str:
    """A value as text that is short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 and "\n" not in text else f"a {type(value).__name__}"
