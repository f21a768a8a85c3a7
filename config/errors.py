"""The two failures a user is told about in words, without a traceback."""


class InputError(Exception):
    """A file, option or value is wrong. The message names the file, the place and the cause."""


class OperationError(Exception):
    """The input was fine but the work failed, such as a port in use or a device that refuses."""
