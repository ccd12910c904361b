"""The two errors whose message is written for the user."""


class InputError(ValueError):
    """Something that the user gave cannot be used. The command exits with status 2."""


class RunError(RuntimeError):
    """A run or a solve failed. The command exits with status 1."""
