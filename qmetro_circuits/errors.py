"""The exceptions and the warning of this package. Each message names a cause and a remedy."""


class QmetroError(Exception):
    """Base of every error that the command shows as one line."""


class InputError(QmetroError, ValueError):
    """An argument or a file from the user cannot be used."""


class RunFolderError(QmetroError, OSError):
    """A run folder cannot be created, locked, written or read."""


class BackendError(QmetroError, RuntimeError):
    """A device or its service did not deliver a round."""


class QmetroWarning(UserWarning):
    """A result needs the user's attention before it is used."""
