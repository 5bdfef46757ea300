"""Read the files that users name, without ever opening an SQLite database as a plain file.

Closing any descriptor of a file cancels all the POSIX locks that the process holds on it. If
another thread were writing to that database, a second process could then write too, and corrupt it.
"""

import contextlib
import math
import re
import sqlite3
from pathlib import Path

# Excel saves CSV as cp1252 in much of the world. The last encoding fits any bytes, which keeps the
# numbers readable in a file from elsewhere.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


def path_in(location: str) -> str | None:
    """Return the path that a storage's location names, or ``None`` if only its URL will open it."""
    plain_file = re.fullmatch(r"sqlite:///([^?%{:][^?%{]*)", location)
    return plain_file[1] if plain_file else None if "://" in location else location


def is_database(path: Path) -> bool:
    """Return whether ``path`` holds an SQLite database, by asking SQLite, which keeps its locks."""
    if not (path.is_file() and path.stat().st_size):
        return False
    address = f"{path.absolute().as_uri()}?mode=ro"
    try:
        with contextlib.closing(sqlite3.connect(address, uri=True, timeout=0)) as connection:
            # SQLite takes a file of one byte for an empty database, which has no pages.
            return connection.execute("PRAGMA page_count").fetchone()[0] > 0
    except sqlite3.Error as error:
        # Only a database can be locked by a writer, be damaged, or await a rollback after a crash.
        return error.sqlite_errorname.startswith(
            ("SQLITE_BUSY", "SQLITE_CORRUPT", "SQLITE_READONLY")
        )


def read_bytes(path: Path, most: int = -1) -> bytes:
    """Return the content of a file that should hold text, up to ``most`` bytes of it."""
    if is_database(path):
        raise ValueError("it is a database, and not a text file")
    # An empty file is left unopened, because it may be a database that is just being created.
    if path.is_file() and not path.stat().st_size:
        return b""
    with path.open("rb") as file:
        return file.read(most)


def as_text(content: bytes) -> tuple[str, bool]:
    """Decode the content of a file, and say whether its encoding had to be guessed."""
    # This import is deferred because most commands read no table.
    import charset_normalizer

    # The library's own ranking misreads short files, even some in valid UTF-8. So it is asked for
    # every encoding that fits, however odd the text looks, and our order decides among them.
    fitting = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf)
    for encoding in _ENCODINGS:
        for match in fitting:
            if encoding in match.could_be_from_charset and "\0" not in str(match):
                return str(match), not encoding.startswith("utf")
    raise ValueError("it is not text in UTF-8. Save it as CSV in UTF-8")
