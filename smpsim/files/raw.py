"""Read a file's bytes, within a limit on its size."""

import bz2
import gzip
import io
import lzma
import mmap
import os
import re
import sys
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from smpsim.errors import SmpsimError

_LARGE = 2**24  # bytes
_PACKED = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ\0": lzma}  # by their first bytes


def source_name(source: object) -> str:
    """What to call a file, stream or table in messages."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else str(source)
    return str(getattr(source, "name", "the input")) if hasattr(source, "read") else "the DataFrame"


def read_bytes(source: object, limit: int) -> bytes:
    """The content of a path, of "-" for standard input, or of an open file; unpacked if compressed."""
    name = source_name(source)
    too_big = SmpsimError(f"{name} is larger than the limit of {limit // 2**20:,} MiB. Split or shorten it.")

    def limited(stream: Any) -> bytes:
        parts, size = [], 0
        while part := stream.read(2**26):
            parts.append(part.encode() if isinstance(part, str) else part)
            if (size := size + len(part)) > limit:
                raise too_big
        return b"".join(parts)

    try:
        if hasattr(source, "read"):
            data = limited(source)
        elif not isinstance(source, str | os.PathLike):
            raise SmpsimError(f"expected the name of a file, not {type(source).__name__}.")
        elif source == "-":
            data = limited(sys.stdin.buffer)
        elif (path := Path(source).expanduser()).stat().st_size > limit:
            raise too_big
        else:
            with path.open("rb") as stream:
                data = stream.read() if path.is_file() else limited(stream)
        for start, unpack in _PACKED.items():
            if re.match(start, data):
                try:
                    return limited(unpack.open(io.BytesIO(data)))
                except (OSError, EOFError, zlib.error, lzma.LZMAError):
                    raise SmpsimError(
                        f"{name} is a damaged {unpack.__name__} file. Compress or copy it again."
                    ) from None
        return data
    except UnicodeError:
        raise SmpsimError(f"{name} was opened in the wrong encoding. Pass its path instead.") from None
    except OSError as error:
        raise SmpsimError(f"cannot read {name}: {error.strerror or error}. Check the path.") from None


def mapped_text(source: object, limit: int) -> mmap.mmap | None:
    """A large file mapped into memory, if it is ASCII with plain line ends and so needs no copy."""
    if not isinstance(source, str | os.PathLike) or source == "-":
        return None
    with suppress(OSError, ValueError):  # read_bytes says what is wrong
        path = Path(source).expanduser()
        if path.is_file() and _LARGE <= path.stat().st_size <= limit:
            with path.open("rb") as stream:
                data = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
            # As signed bytes, those outside ASCII are below 0.
            if np.frombuffer(data, np.int8).min() > 0 and data.find(b"\r") < 0 and data[-1:] != b"\x1a":
                return data
    return None
