"""The exceptions and the warning of this package. Each message names a cause and a remedy."""


class QmetroError(Exception):
    """Base of every error that the command shows as one line.

    >>> import qmetro_circuits as qm
    >>> try:
    ...     qm.load("no/such/folder")
    ... except qm.QmetroError as error:
    ...     print(type(error).__name__)
    RunFolderError
    """


class InputError(QmetroError, ValueError):
    """An argument or a file from the user cannot be used.

    >>> import qmetro_circuits as qm
    >>> try:
    ...     qm.run(qm.Field((0, 0, 2)), bound=1)
    ... except qm.InputError as error:
    ...     print(error)
    |beta| is 2, over the bound of 1; raise the bound.
    """


class RunFolderError(QmetroError, OSError):
    """A run folder cannot be created, locked, written or read.

    >>> issubclass(RunFolderError, OSError)
    True
    """


class BackendError(QmetroError, RuntimeError):
    """A device or its service did not deliver a round. Finished rounds are kept, for `resume`.

    >>> issubclass(BackendError, RuntimeError)
    True
    """


class MissingExtraError(QmetroError, ImportError):
    """A feature needs a package that is not installed."""


class QmetroWarning(UserWarning):
    """A result needs the user's attention before it is used. `Result.warnings` keeps the texts.

    >>> import warnings, qmetro_circuits as qm
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = qm.run(qm.Idle(planted=(0, 3e5, 0)), 1e5, backend="exact", seed=1)
    >>> caught[0].category.__name__
    'QmetroWarning'
    """
