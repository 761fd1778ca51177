"""Save a model to one file, and load it again.

The file is a zip archive of `model.json` and NumPy arrays. Nothing in it is pickled.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
import zipfile
from collections.abc import Callable, Mapping
from typing import Any

from nx_dynhomophily.errors import InputError
from nx_dynhomophily.model.model import Model, data_of, model_of
from nx_dynhomophily.storage.migrations import migrate
from nx_dynhomophily.storage.output import as_path, write_file
from nx_dynhomophily.storage.packing import check_functions, supply_functions
from nx_dynhomophily.storage.schema import VERSION, from_document, to_document

FORMAT = "nx_dynhomophily model"


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Save a model, with all that it can show or do, to one file.

    Standard errors are computed now if they have not been. The file is written whole or
    not at all, and will open in later releases. It holds the nodes' labels and
    attributes, the relations and the last snapshot's edges, so share it with the care
    due to the data.

    Parameters
    ----------
    model : Model
    path : str or path
        Used as given; ``.dh`` is a good suffix. An existing file is replaced, and
        keeps its owner and permissions. A pipe or a device is written to, and so is
        the file of another user, if it allows that.

    Raises
    ------
    InputError
        If a node label, or an attribute that a term uses, has a type that would not
        come back as it is. Numbers, text, bytes, dates, UUIDs, NumPy values and
        containers of them all do.

    Warns
    -----
    FitWarning
        If it leaves out another attribute for that reason.

    See Also
    --------
    load
    annotate : Puts the estimates on a graph, for other programs.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> model = dh.make_model(nx.grid_2d_graph(2, 2), theta=0.1, eta=0.5)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dh.save(model, pathlib.Path(folder, "grid.dh"))
    ...     dh.load(pathlib.Path(folder, "grid.dh")).nodes
    [(0, 0), (0, 1), (1, 0), (1, 1)]
    """
    fitted = data_of(model)
    target = as_path(path)
    document, members = to_document(fitted)
    members["model.json"] = json.dumps(document).encode()
    header = {"format": FORMAT, "version": VERSION, "sha256": _digest(members)}
    content = _as_zip({"format.json": json.dumps(header), **members})
    write_file(target, content)


def _as_zip(members: Mapping[str, str | bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def load(
    path: str | os.PathLike[str],
    *,
    functions: Mapping[str, Callable[..., Any]] | None = None,
) -> Model:
    """Load a model that `save` wrote. No code in the file is ever run.

    Parameters
    ----------
    path : str or path
    functions : dict, optional
        The function of each `computed` term, by the term's name. Without it, the model
        shows all its estimates, but cannot give probabilities.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the file is missing, damaged, not a model, or from a newer release.

    See Also
    --------
    save

    Examples
    --------
    >>> dh.load("nowhere.dh")
    Traceback (most recent call last):
    nx_dynhomophily.errors.InputError: Cannot read nowhere.dh: ... Check the path.
    """
    check_functions(functions)
    try:
        file = as_path(path).open("rb")
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check the path."
        ) from error
    with file:
        start = file.read(2)
        is_zip = start == b"PK"
        try:
            # An archive is read from its end, which a pipe does not allow.
            whole = (
                file
                if file.seekable() or not is_zip
                else io.BytesIO(start + file.read())
            )
            return _read(zipfile.ZipFile(whole), path, functions or {})
        except InputError:
            raise
        except Exception as error:  # zipfile and zlib raise a dozen kinds on damage
            if not is_zip:
                raise _foreign(path) from error
            raise InputError(
                f"{path} is damaged or cut short. Copy it again, or save the model "
                "anew."
            ) from error


def _read(
    archive: zipfile.ZipFile, path: object, functions: Mapping[str, object]
) -> Model:
    if "format.json" not in archive.namelist():
        raise _foreign(path)
    header = json.loads(archive.read("format.json"))
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise _foreign(path)
    if header["version"] > VERSION:
        raise InputError(
            f"{path} has format version {header['version']}, newer than this release, "
            f"which reads up to {VERSION}. Upgrade nx_dynhomophily."
        )
    names = [
        name for name in archive.namelist() if name.startswith(("model.", "arrays/"))
    ]
    members = {name: archive.read(name) for name in names if not name.endswith("/")}
    if _digest(members) != header["sha256"]:
        raise ValueError("The content does not match its checksum.")
    document = migrate(json.loads(members["model.json"]), header["version"], members)
    supply_functions(document, functions)
    return model_of(from_document(document, members))


def _digest(members: dict[str, bytes]) -> str:
    digest = hashlib.sha256()
    for name in sorted(members):
        digest.update(members[name])
    return digest.hexdigest()


def _foreign(path: object) -> InputError:
    return InputError(f"{path} is not a saved model. Pass a file that dh.save wrote.")
