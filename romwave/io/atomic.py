"""Writes that either finish or leave the folder as it was."""

import contextlib
import errno
import os
import secrets
from collections.abc import Generator
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str], *, overwrite: bool = False) -> Generator[Path]:
    """Yield a temporary path, which becomes `path` if the block ends without an error.

    The temporary file lies beside the target and has the same suffix. It is flushed to the disk
    before it is renamed, so a reader sees the old file or the whole new one. Missing folders are
    made. An existing file raises `FileExistsError` unless `overwrite` is true.
    """
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder; give the name of a file")
    if target.exists() and not overwrite:
        raise _exists(target)
    partial = target.with_name(f".{target.stem[:60]}.{secrets.token_hex(4)}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch(exist_ok=False)
    except OSError as error:
        raise _not_written(target, error) from error
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        if overwrite:
            partial.replace(target)
        else:
            _publish_new(partial, target)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise _not_written(target, error) from error
        raise
    finally:
        partial.unlink(missing_ok=True)
    _sync_folder(target.parent)


def _publish_new(partial: Path, target: Path) -> None:
    # Unlike a rename, a link fails if another process has made the target in the meantime.
    try:
        os.link(partial, target)
    except OSError:
        if target.exists():
            raise _exists(target) from None
        partial.replace(target)  # The file system has no hard links.


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # Windows and some network drives cannot sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _exists(target: Path) -> FileExistsError:
    return FileExistsError(f"{target} exists already; choose another name or set overwrite")


def _not_written(target: Path, error: OSError) -> OSError:
    cause = error.strerror or str(error)
    if error.errno in _NO_ROOM:
        cause = "the disk is full or a quota is used up; free some space or write elsewhere"
    # Setting errno, but not strerror, keeps "[Errno 28]" out of the message.
    failure = type(error)(f"{target} was not written, and earlier files are unharmed: {cause}")
    failure.errno = error.errno
    return failure
