"""Defines the exit statuses."""

from enum import IntEnum


class Status(IntEnum):
    """This is the exit status of a command."""

    DONE = 0
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    DEVICE_FAILURE = 4
    INTERRUPTED = 130  # before there was an estimate; as a shell reports Ctrl-C
