"""The library's only public exception. Bad input raises ``ValueError`` or ``TypeError``."""

import errno

# These errors of the operating system mean that a disk or a quota is full.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


class StorageError(OSError):
    """The storage could not be opened, read or written.

    Results stored earlier are intact, and the same call can be made again once the cause is gone.

    Examples
    --------
    >>> from sso_tune import Float, StorageError, Tuner
    >>> try:
    ...     Tuner({"x": Float(0, 1)}, storage="no such folder/run.db")
    ... except StorageError:
    ...     print("nothing was written")
    nothing was written
    """

    __module__ = "sso_tune"
