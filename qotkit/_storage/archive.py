"""An .npz file that is written atomically, and read without trusting what it says of itself."""

import contextlib
import errno
import io
import math
import os
import secrets
import shutil
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike, NDArray

Path = str | os.PathLike[str]

MAGIC = b"PK\x03\x04"
CHUNK = 2**20  # bytes read at a time, so that an array is never in memory twice
LONGEST_HEADER = 2**14  # NumPy refuses a longer header anyway
# What zipfile and NumPy's header parser raise on bytes that make no sense.
NONSENSE = (
    EOFError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    struct.error,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def write(path: Path, members: Mapping[str, ArrayLike]) -> None:
    """Write beside `path` and rename, so that a failure leaves an earlier file whole."""
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.path.isfile(target):
        kind = IsADirectoryError if os.path.isdir(target) else OSError
        raise kind(f"Cannot save to {os.fspath(path)!r}: it exists and is not a regular file.")
    draft = os.path.join(os.path.dirname(target), f".qotkit-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            with contextlib.suppress(OSError):  # no earlier file, or a file system without modes
                shutil.copymode(target, draft)
            arrays: dict[str, Any] = dict(members)
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        if isinstance(error, OSError) and error.filename == draft:
            error.filename = os.fspath(path)
        raise


def damaged(path: Path, reason: str) -> ValueError:
    return ValueError(f"{os.fspath(path)!r} is damaged: {reason.rstrip('.')}.")


class Archive:
    """The arrays in an open file. Every fault in its content is a ValueError that names `path`."""

    def __init__(self, file: io.BufferedReader, path: Path) -> None:
        self.path = path
        self.name, self.size = repr(os.fspath(path)), os.fstat(file.fileno()).st_size
        if not MAGIC.startswith(file.read(len(MAGIC))):
            raise self.foreign("it is not an .npz archive")
        with self._reading("it is cut off (truncated), or the index at its end is unreadable"):
            self.zip = zipfile.ZipFile(file)
        starts = [info.header_offset for info in self.zip.infolist()]
        if len(set(starts)) < len(starts):  # some versions of zipfile only warn of it
            raise self.damaged("its index gives two members the same place")

    def foreign(self, reason: str) -> ValueError:
        return ValueError(f"{self.name} is not a qotkit solution: {reason}.")

    def damaged(self, reason: str) -> ValueError:
        return damaged(self.path, reason)

    @contextlib.contextmanager
    def _reading(self, fault: str) -> Iterator[None]:
        try:
            yield
        except (*NONSENSE, OSError) as error:
            if isinstance(error, OSError) and error.errno != errno.EINVAL:  # not just a bad offset
                raise
            raise self.damaged(f"{fault} ({error})") from error

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self.zip.namelist()

    def _bytes(self, name: str) -> NDArray[np.uint8]:
        """A member whose checksum holds. It takes no more memory than the size of the file."""
        info = self.zip.getinfo(f"{name}.npy")
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("unknown compression")
        if info.file_size > self.size:
            raise ValueError(f"it claims {info.file_size:,} bytes in a file of {self.size:,}")
        raw = np.empty(info.file_size, np.uint8)
        with self.zip.open(info) as member:
            for start in range(0, len(raw), CHUNK):
                part = raw[start : start + CHUNK]
                if len(chunk := member.read(len(part))) < len(part):
                    raise ValueError("it is cut off")
                part[:] = np.frombuffer(chunk, np.uint8)
        return raw

    def _parse(self, name: str) -> NDArray[Any]:
        raw = self._bytes(name)
        header = io.BytesIO(raw[:LONGEST_HEADER].tobytes())
        if npy.read_magic(header) != (1, 0):
            raise ValueError("unknown kind of .npy header")
        shape, fortran, dtype = npy.read_array_header_1_0(header)
        if dtype.kind not in "fiuU":
            raise ValueError(f"it has dtype {dtype}, and only numbers and text are read")
        data = raw[header.tell() :]
        if (claimed := math.prod(shape) * dtype.itemsize) != len(data):
            raise ValueError(f"its header claims {claimed:,} bytes, but it has {len(data):,}")
        return data.view(dtype).reshape(shape, order="F" if fortran else "C")

    def array(self, name: str, kinds: str, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
        """A member with a dtype of one of NumPy's `kinds`, and with `shape` if that is given."""
        if name not in self:
            raise self.damaged(f"it has no member {name!r}")
        with self._reading(f"its member {name!r} is unreadable"):
            array = self._parse(name)
        if array.dtype.kind not in kinds or shape not in (None, array.shape):
            raise self.damaged(f"its member {name!r} has dtype {array.dtype}, shape {array.shape}")
        return array

    def floats(self, name: str, shape: tuple[int, ...] | None = None) -> NDArray[np.float64]:
        return np.require(self.array(name, "f", shape), np.float64, "A")

    def number(self, name: str) -> float:
        return float(self.floats(name, ()))

    def integer(self, name: str) -> int:
        return int(self.array(name, "iu", ()))

    def _decoded(self, name: str, array: NDArray[Any]) -> str:
        with self._reading(f"its member {name!r} is not text"):
            codec = "utf-32-be" if array.dtype.str[0] == ">" else "utf-32-le"
            return array.tobytes().decode(codec).rstrip("\0")

    def text(self, name: str) -> str:
        return self._decoded(name, self.array(name, "U", ()))

    def texts(self, name: str) -> list[str]:
        return [self._decoded(name, item) for item in self.array(name, "U").reshape(-1, 1)]
