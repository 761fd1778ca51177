"""Move values between a model and its document, with large arrays kept apart."""

from __future__ import annotations

import io
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nx_dynhomophily.errors import InputError, some, suggest
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.storage.encoding import decode, encode
from nx_dynhomophily.terms.computed import Computed
from nx_dynhomophily.terms.term import KINDS, Term

Document = dict[str, Any]
"""What JSON can hold."""


class Writer:
    """Turns values into JSON, and collects the arrays as members of the archive."""

    def __init__(self, labels: tuple[Hashable, ...], terms: list[Term]) -> None:
        self.labels = labels
        self.terms = terms
        self.members: dict[str, bytes] = {}

    def array(self, array: ArrayLike | None) -> str | None:
        """Store an array of numbers, and give its name."""
        if array is None:
            return None
        name = f"arrays/{len(self.members)}.npy"
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        self.members[name] = buffer.getvalue()
        return name

    def values(self, values: Iterable[Any], subject: str) -> list[Any]:
        """Encode a user's labels or values, refusing those that would not come back."""
        try:
            return list(map(encode, values))
        except TypeError as error:
            value = error.args[0]
            raise InputError(
                f"Cannot save {subject}: {value!r:.60} is a {type(value).__name__}, "
                "which would not come back as it is. Use numbers, text, dates or "
                "tuples of them, or remove it, and fit again."
            ) from None

    def packed(self, value: Any, subject: str) -> Any:
        """Encode what `Term.saved` may hold."""
        if isinstance(value, Term):
            return ["term", value.kind, self.packed(value.saved(), f"the term {value}")]
        if isinstance(value, np.ndarray) and value.dtype != object:
            return ["member", self.array(value)]
        if isinstance(value, dict):
            return ["fields", {k: self.packed(x, subject) for k, x in value.items()}]
        if isinstance(value, list):
            return ["items", [self.packed(item, subject) for item in value]]
        if isinstance(value, tuple) and value == self.labels:
            return ["nodes"]  # a long list of relations would repeat them each time
        return self.values([value], subject)[0]


class Reader:
    """Undoes a `Writer`."""

    # Set as soon as they have been read, for the fields that refer to them.
    nodes: Nodes
    terms: list[Term]

    def __init__(self, labels: tuple[Hashable, ...], members: dict[str, bytes]) -> None:
        self.labels = labels
        self.members = members

    def array(self, name: str | None) -> Any:
        """Return the array of a name."""
        if name is None:
            return None
        return np.load(io.BytesIO(self.members[name]), allow_pickle=False)

    def unpacked(self, item: Any) -> Any:
        """Undo `Writer.packed`."""
        match item:
            case ["term", kind, saved]:
                if kind not in KINDS:
                    raise InputError(
                        f"The model has a term of the unknown kind {kind!r}. Import "
                        "the code that defines it, or upgrade nx_dynhomophily."
                    )
                return KINDS[kind].restored(self.unpacked(saved))
            case ["member", name]:
                return self.array(name)
            case ["fields", fields]:
                return {key: self.unpacked(value) for key, value in fields.items()}
            case ["items", items]:
                return list(map(self.unpacked, items))
            case ["nodes"]:
                return self.labels
        return decode(item)


def check_functions(functions: object) -> None:
    """Refuse anything but a dict of functions by name."""
    if functions is None:
        return
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise InputError(
            "functions= must be a dict from the name of each computed term to its "
            "function, as in {'pagerank': nx.pagerank}."
        )


def supply_functions(document: Document, functions: Mapping[str, object]) -> None:
    """Put a user's functions in the computed terms, which were saved by name."""
    terms = [found for term in document["terms"] for found in _computed_fields(term)]
    for fields in terms:
        fields["function"] = functions.get(fields["name"])
    names = dict.fromkeys(fields["name"] for fields in terms)
    # One dict may serve several models, so a spare name matters only as a misspelling.
    lacking = [name for name in names if name not in functions]
    spare = [name for name in functions if name not in names]
    if lacking and spare:
        raise InputError(
            f"The model has no computed term named {some(spare)}. "
            f"{suggest(spare[0], lacking)}"
        )


def _computed_fields(item: Any) -> Iterator[Document]:
    """Find the computed terms in a packed term, which may be a product."""
    match item:
        case ["term", Computed.kind, ["fields", fields]]:
            yield fields
        case ["term", _, ["fields", fields]]:
            for value in fields.values():
                yield from _computed_fields(value)
