"""A file that one run holds at a time, and that is always whole."""

import errno
import os
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from rbmc.errors import DeviceError, InputError

_LARGEST_BYTES = 1 << 26  # far above any checkpoint: a file named by mistake is not read whole
_DISK_FAILURES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


class Store:
    """Reads and replaces a checkpoint file, which it locks until it is closed."""

    def __init__(self, path: Path) -> None:
        self.name, self._path = path, path.resolve()  # two links to one file share its lock
        if self._path.exists() and not self._path.is_file():
            raise InputError(f"checkpoint: {path} is not a regular file; name one")
        if not self._path.parent.is_dir():
            raise InputError(f"checkpoint: there is no folder {path.parent}; create it")
        self._lock = FileLock(self._beside("lock"), timeout=0)
        try:
            self._lock.acquire()
        except Timeout:
            raise InputError(
                f"checkpoint: {path} is in use by another run; wait for it, or name another file"
            ) from None
        except OSError as error:
            raise self._failure("write", error) from None

    def read(self) -> bytes | None:
        try:
            with self._path.open("rb") as file:
                return file.read(_LARGEST_BYTES)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise self._failure("read", error) from None

    def replace(self, data: bytes) -> None:
        draft = self._beside("new")
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            raise self._failure("write", error) from None

    def close(self) -> None:
        self._lock.release()

    def _beside(self, purpose: str) -> Path:
        return self._path.with_name(f".{self._path.name}.rbmc-{purpose}")

    def _failure(self, verb: str, error: OSError) -> Exception:
        message = f"checkpoint: cannot {verb} {self.name}: {error.strerror}"
        if error.errno not in _DISK_FAILURES:
            return InputError(message)
        return DeviceError(
            f"{message}; what was saved before is kept, so make room and run the same command again"
        )
