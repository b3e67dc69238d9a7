"""Write a file whole or not at all, and keep its mode, owner, attributes and links.

A rename is the safest way, as it survives a crash. It makes a new file, though, so it serves only
where the new one can be given the old one's mode, owner and attributes, and no hard link is cut.
"""

import contextlib
import errno
import functools
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO

MOST_LINKS = 40  # symbolic links in a row, as Linux allows
STANDARD_OUTPUT, STANDARD_ERROR = 1, 2


def is_writable(path: Path) -> bool:
    """Say whether `write_whole` can be expected to succeed."""
    try:
        if (descriptor := _descriptor(path)) is not None:
            return os.write(descriptor, b"") == 0
    except OSError:
        return False
    if path.exists():
        return not path.is_dir() and os.access(path, os.W_OK)
    folder = Path(os.path.realpath(path)).parent
    return folder.is_dir() and os.access(folder, os.W_OK)


def write_whole(path: Path, parts: Iterable[bytes]) -> None:
    """Write all of the parts, or leave the file as it was. A stream gets them as they come."""
    try:
        if (descriptor := _descriptor(path)) is not None:
            _write_to_descriptor(descriptor, parts)
        elif path.exists() and not path.is_file():  # a pipe or a device, which must not be replaced
            with path.open("wb") as file:
                file.writelines(parts)
        else:
            _write_file(Path(os.path.realpath(path)), parts)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _descriptor(path: Path) -> int | None:
    """Return the open descriptor that a path such as /dev/stdout or /dev/fd/3 stands for."""
    folders = set(map(os.path.realpath, ("/dev/fd", "/proc/self/fd", "/proc/thread-self/fd")))
    standard = {STANDARD_OUTPUT: sys.__stdout__, STANDARD_ERROR: sys.__stderr__}
    link = path
    for _ in range(MOST_LINKS):
        is_number = link.name.isdecimal() and len(link.name) < 10  # so that it fits a C int
        if is_number and os.path.realpath(link.parent) in folders:
            if standard.get(int(link.name), True) is None:  # another file may have taken its number
                raise OSError(errno.EBADF, "it is closed")
            return int(link.name)
        if not link.is_symlink():
            break
        link = link.parent / link.readlink()
    for descriptor, stream in standard.items():  # as in `--out log >> log`
        with contextlib.suppress(OSError):
            if stream and path.is_file() and os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def _write_to_descriptor(descriptor: int, parts: Iterable[bytes]) -> None:
    """Opening its path anew would empty the file behind it, and forget that the shell appends."""
    for stream in filter(None, (sys.stdout, sys.stderr)):  # what was printed earlier comes first
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    # A pipe that breaks has a reader with all that it wants, such as `head`.
    with contextlib.suppress(BrokenPipeError), open(descriptor, "wb", closefd=False) as file:
        file.writelines(parts)


def _write_file(target: Path, parts: Iterable[bytes]) -> None:
    try:
        old = target.stat()
    except FileNotFoundError:
        old = None
    partial = target.with_name(f".mcpy-{secrets.token_hex(8)}")
    # Until it has the target's own mode, the new text is private.
    opener = functools.partial(os.open, mode=0o600 if old else 0o666)
    with contextlib.ExitStack() as stack:
        try:
            file: IO[bytes] = stack.enter_context(open(partial, "x+b", opener=opener))
        except OSError as error:
            if not old or error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                raise
            staged = stack.enter_context(tempfile.TemporaryFile())  # the folder is not writable
            staged.writelines(parts)
            _overwrite(target, staged)
            return
        stack.callback(partial.unlink, missing_ok=True)
        with file:
            file.writelines(parts)
            _sync(file)
        if not old:
            os.replace(partial, target)
        elif not _replace_by_rename(partial, target, old):
            with partial.open("rb") as finished:
                _overwrite(target, finished)


def _replace_by_rename(partial: Path, target: Path, old: os.stat_result) -> bool:
    """Rename the new file over the old, if it can be made the same in all but its contents."""
    if old.st_nlink > 1:
        return False
    try:
        if _attributes(partial) != _attributes(target):
            return False
        new = partial.stat()
        if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
            os.chown(partial, old.st_uid, old.st_gid)
        partial.chmod(stat.S_IMODE(old.st_mode))
        os.replace(partial, target)
    except OSError:  # only root may give a file away, and nobody may rename over a mount
        return False
    return True


def _attributes(path: Path) -> dict[str, bytes]:
    """Return the extended attributes, among which Linux keeps a file's access control list."""
    if sys.platform == "linux":
        try:
            return {name: os.getxattr(path, name) for name in os.listxattr(path)}
        except OSError as error:
            if error.errno != errno.ENOTSUP:
                raise
    return {}


def _overwrite(target: Path, staged: IO[bytes]) -> None:
    """Copy the finished text into the file itself, and put the old text back on any failure."""
    with tempfile.TemporaryFile() as backup:
        with target.open("rb") as file:
            shutil.copyfileobj(file, backup)
        backup.flush()
        try:
            _copy_over(staged, target)
        except BaseException:
            _copy_over(backup, target)
            raise


def _copy_over(source: IO[bytes], target: Path) -> None:
    """The file is cut to length last, so that on a full disk its old text still has its room."""
    source.seek(0)
    with target.open("r+b") as file:
        shutil.copyfileobj(source, file)
        file.truncate()
        _sync(file)


def _sync(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())
