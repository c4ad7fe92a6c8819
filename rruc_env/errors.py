"""What the package raises and warns of."""


class InputError(ValueError):
    """A file, setting or action cannot be used. The message names the cause and the cure."""


class DataWarning(UserWarning):
    """Input was mended, approximated or filled in."""
