from enum import IntEnum


class Status(IntEnum):
    """The command's exit statuses."""

    SUCCESS = 0
    FAILURE = 1
    BAD_USAGE = 2
    PARTIAL_SUCCESS = 3
    INTERRUPTED = 130
