"""The error that reaches users as one line, without a traceback."""


class InputError(ValueError):
    """A setting, signal or file that cannot be used. The text names the cause and the cure."""
