"""The failures that a user is told about without a traceback."""


class InputError(ValueError):
    """Bad input: exit code 2. The message gives the place, the cause and the fix."""


class RunError(RuntimeError):
    """The work could not be done although the input was good: exit code 1."""


class ControllerError(Exception):
    """One decision of a user's controller failed, which is a counted fallback. The message has the place."""
