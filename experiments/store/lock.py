"""A lock that allows one run at a time in a result folder.

The operating system releases a file lock when its holder is killed. Where the file system has no locks, a
lease is used: a file that names its holder, who renews it every few seconds.
"""

import errno
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from smpsim.errors import SmpsimError

_RENEWAL, _EXPIRY = 5, 60  # seconds


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    try:
        stream = (folder / ".lock").open("a")
    except OSError as error:
        raise SmpsimError(f"cannot lock {folder}: {error.strerror}. Choose a writable folder.") from None
    with stream:
        try:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (ImportError, OSError) as error:
            if getattr(error, "errno", None) in (errno.EAGAIN, errno.EACCES):
                raise _busy(folder, "") from None
        else:
            try:
                yield
            finally:
                fcntl.flock(stream, fcntl.LOCK_UN)  # a forked worker may still have the file open
            return
    with _lease(folder):
        yield


def _busy(folder: Path, more: str) -> SmpsimError:
    return SmpsimError(f"another run is using {folder}. Wait for it to end, or choose another folder.{more}")


def _is_running(pid: int) -> bool:
    import psutil

    with suppress(psutil.NoSuchProcess):
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    return False


def _has_lapsed(file: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):  # it may be half written
        holder = json.loads(file.read_text())
        if holder["host"] == socket.gethostname() and not _is_running(holder["pid"]):
            return True
    with suppress(FileNotFoundError):
        return time.time() - file.stat().st_mtime > _EXPIRY
    return True


@contextmanager
def _lease(folder: Path) -> Iterator[None]:
    file, done = folder / ".lease", threading.Event()
    if _has_lapsed(file):
        file.unlink(missing_ok=True)
    try:
        with file.open("x") as stream:
            json.dump({"host": socket.gethostname(), "pid": os.getpid()}, stream)
    except FileExistsError:
        raise _busy(
            folder, f" If that run was killed on another machine, its lock lapses in {_EXPIRY} seconds."
        ) from None

    def renew() -> None:
        while not done.wait(_RENEWAL):
            with suppress(OSError):
                os.utime(file)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        file.unlink(missing_ok=True)
