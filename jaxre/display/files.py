"""Writing files so that a failure, an interrupt or a kill leaves the old ones as they were.

Each file is first written as a draft: a hidden file in the same folder, which is then renamed.
"""

import contextlib
import glob
import os
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from jaxre.errors import JaxreError, WriteDenied, WriteError

#: This lock is held while drafts are renamed. Code that ends the process acquires it first, so that
#: a set of files is never left half replaced.
REPLACING_LOCK = threading.Lock()
_drafts: set[Path] = set()
_DRAFT = re.compile(r"\..+\.([0-9a-f]{8}(\.\w+)?|[0-9a-f]{16})")


@contextlib.contextmanager
def replacing_all() -> Iterator[Callable[[Path], Path]]:
    """Yield a function that gives the draft for a path.

    If the block raises no error, every draft then replaces its file. A failure to write names the
    file of the latest draft.
    """
    own: dict[Path, Path] = {}
    current = None

    def draft_of(path: Path) -> Path:
        draft = path.with_name(f".{path.stem}.{os.urandom(4).hex()}{path.suffix}")
        with REPLACING_LOCK:
            _drafts.add(draft)
        own[draft] = path
        return draft

    try:
        yield draft_of
        for draft, current in own.items():  # noqa: B007
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        with REPLACING_LOCK:
            for draft, current in own.items():
                draft.replace(current)
    except OSError as error:
        if isinstance(error, WriteError) or not own:
            raise
        cause = os.strerror(error.errno) if error.errno else str(error)
        kind = WriteDenied if isinstance(error, PermissionError) else WriteError
        failure = kind(f"Cannot write {current or [*own.values()][-1]}: {cause}.")
        failure.errno = error.errno
        raise failure from error
    finally:
        for draft in own:
            with contextlib.suppress(OSError):
                draft.unlink()
            _drafts.discard(draft)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield the path of a draft, which replaces `path` if the block raises no error."""
    with replacing_all() as draft_of:
        yield draft_of(path)


def write_text(path: Path, text: str) -> None:
    """Save the text in UTF-8, with its line ends as they are."""
    if path.is_dir():
        raise JaxreError(f"{path} is a folder. Name a file in it.")
    if not path.parent.is_dir():
        raise JaxreError(f"Cannot write {path}: there is no folder {path.parent}.")
    with replacing(path) as draft:
        draft.write_bytes(text.encode())


def writable(folder: Path) -> bool:
    """Whether files can be made in the folder, which is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # `tempfile` is avoided: on Windows it mistakes a denied permission for a name that is in
        # use, and keeps trying other names.
        probe = folder / f".probe.{os.urandom(8).hex()}"
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError:
        return False
    return True


def is_a_draft(path: Path) -> bool:
    """Whether a file is named as a draft, or as the probe of `writable`, which a kill can leave."""
    return bool(_DRAFT.fullmatch(path.name))


def remove_drafts_beside(folder: Path) -> None:
    """Delete the drafts that a killed run has left of files that are now complete."""
    for path in [x for x in folder.iterdir() if not x.name.startswith(".")]:
        stem, suffix = glob.escape(path.stem), glob.escape(path.suffix)
        for draft in [*folder.glob(f".{stem}.{'[0-9a-f]' * 8}{suffix}")]:
            draft.unlink(missing_ok=True)


def discard_drafts() -> None:
    """Delete every unfinished file, before an exit that skips Python's usual clean-up."""
    for draft in _drafts.copy():
        with contextlib.suppress(OSError):
            draft.unlink()
