"""Find a dataset's files in a folder, or download them once."""

import contextlib
import hashlib
import os
import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from nx_dynhomophily.errors import InputError, warn

Folder: TypeAlias = str | os.PathLike[str] | None

VARIABLE = "NX_DYNHOMOPHILY_DATA"

#: Seconds of silence after which a download has stalled. A slow one may take longer.
TIMEOUT = 30.0
#: Seconds to wait before each further try: enough for a dropped connection, and short
#: enough that someone who is offline soon hears of it.
PAUSES = (0.5, 2.0)


@dataclass(frozen=True)
class PublishedFile:
    """A published file: its original name, its address today, and its checksum."""

    name: str
    url: str
    sha256: str

    def find(self, folders: Sequence[Path]) -> Path | None:
        """Look for the file under its original name, and the one in its address."""
        names = (self.name, self.url.rpartition("/")[2])
        paths = (folder / name for folder in folders for name in names)
        return next((path for path in paths if path.is_file()), None)


def locate(
    subfolder: str, files: Sequence[PublishedFile], data_dir: Folder
) -> list[Path]:
    """Find the files in `data_dir`, else the variable's folder, else the cache."""
    given = (os.environ.get(VARIABLE) or None) if data_dir is None else data_dir
    if given is None:
        return _download(subfolder, files)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"data_dir must be the path of a folder, not {given!r}.")
    folder = Path(given).expanduser()
    found = {file: file.find([folder, folder / subfolder]) for file in files}
    missing = [file for file, path in found.items() if path is None]
    if missing:
        setting = VARIABLE if data_dir is None else "data_dir"
        raise InputError(
            f"{setting} is {folder}, which lacks these files. Put them there or in "
            f"{folder / subfolder}, or unset {setting} to download them."
            + _listing(missing)
        )
    return [path for path in found.values() if path is not None]


def warn_if_changed(files: Sequence[PublishedFile], paths: Sequence[Path]) -> None:
    """Warn of files that could be read, but are not the published ones."""
    for file, path in zip(files, paths, strict=True):
        if hashlib.sha256(path.read_bytes()).hexdigest() != file.sha256:
            warn(
                f"{path} differs from the published file, and may be cut short or "
                f"edited. Download it again from {file.url}."
            )


def _download(subfolder: str, files: Sequence[PublishedFile]) -> list[Path]:
    import pooch

    cache = Path(pooch.os_cache("nx_dynhomophily")) / subfolder
    paths = []
    for index, file in enumerate(files):
        try:
            paths.append(_fetch(file, cache))
        except (OSError, ValueError) as error:  # pooch's word for a wrong checksum
            raise InputError(
                f"Could not download {file.name}: {error}\nPut these files in {cache}, "
                f"or all of the dataset's files in a folder named by data_dir= or "
                f"{VARIABLE}." + _listing(files[index:])
            ) from error
    return paths


def _fetch(file: PublishedFile, cache: Path) -> Path:
    """Find a file from the cache; download it first if it is not there, or damaged."""
    import pooch

    name = (file.find([cache]) or cache / file.name).name
    downloader = pooch.HTTPDownloader(timeout=TIMEOUT)

    def retrieve() -> Path:
        checksum = f"sha256:{file.sha256}"
        return Path(
            pooch.retrieve(file.url, checksum, name, cache, downloader=downloader)
        )

    for pause in PAUSES:
        try:
            return retrieve()
        except (OSError, ValueError):  # a download cut short fails its checksum
            time.sleep(pause)
    return retrieve()


def _listing(files: Sequence[PublishedFile]) -> str:
    return "".join(f"\n  {file.name} from {file.url}" for file in files)


@contextlib.contextmanager
def reading(path: Path, *also: type[Exception]) -> Iterator[None]:
    """Blame a failure to read on the file, which may be cut short or another one."""
    failures: tuple[type[Exception], ...]
    failures = (OSError, EOFError, ValueError, LookupError, zlib.error, *also)
    try:
        yield
    except failures as error:
        raise InputError(
            f"{path} is not the file as published ({error}). Download it again."
        ) from error
