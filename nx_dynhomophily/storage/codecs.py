"""The kinds of field in a saved model. Each kind knows both how to write and to read.

`schema` lists the fields by these kinds, so that no field is spelled out twice.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from nx_dynhomophily.arrays import NO_PAIRS
from nx_dynhomophily.model.part_fit import Lazy
from nx_dynhomophily.network.times import moment
from nx_dynhomophily.storage.encoding import decode, encode
from nx_dynhomophily.storage.packing import Document, Reader, Writer


class Codec(NamedTuple):
    """Turns a value into JSON, and back."""

    write: Callable[[Any, Writer], Any]
    read: Callable[[Any, Reader], Any]


def converted(
    inner: Codec, before: Callable[[Any], Any], after: Callable[[Any], Any]
) -> Codec:
    """Convert a value before it is written, and again after it is read."""
    return Codec(
        lambda value, writer: inner.write(before(value), writer),
        lambda item, reader: after(inner.read(item, reader)),
    )


def optional(inner: Codec) -> Codec:
    """Allow None too."""
    return Codec(
        lambda value, writer: None if value is None else inner.write(value, writer),
        lambda item, reader: None if item is None else inner.read(item, reader),
    )


def lazy(inner: Codec) -> Codec:
    """Compute a `Lazy` result in order to save it."""
    return converted(inner, Lazy.get, Lazy)


def tuple_of(inner: Codec) -> Codec:
    """Hold any number of values of one kind."""
    return Codec(
        lambda values, writer: [inner.write(value, writer) for value in values],
        lambda items, reader: tuple(inner.read(item, reader) for item in items),
    )


def dict_of(inner: Codec) -> Codec:
    """Hold values of one kind, by name."""
    return Codec(
        lambda values, writer: {k: inner.write(x, writer) for k, x in values.items()},
        lambda items, reader: {k: inner.read(x, reader) for k, x in items.items()},
    )


def record(make: Callable[..., Any], **fields: Codec) -> Codec:
    """Hold an object's attributes under their names, from which `make` rebuilds it."""

    def write(value: Any, writer: Writer) -> Document:
        return {
            name: codec.write(getattr(value, name), writer)
            for name, codec in fields.items()
        }

    def read(item: Document, reader: Reader) -> Any:
        # A key that a migration has not supplied must not pass for a default.
        values = {
            name: codec.read(item[name], reader) for name, codec in fields.items()
        }
        return make(**values)

    return Codec(write, read)


def one_of(kinds: Mapping[str, tuple[type, Codec]]) -> Codec:
    """Hold an object of one of several classes, with the name of its kind."""

    def write(value: Any, writer: Writer) -> Document:
        [kind] = [name for name, (cls, _) in kinds.items() if type(value) is cls]
        return {"kind": kind, **kinds[kind][1].write(value, writer)}

    return Codec(write, lambda item, reader: kinds[item["kind"]][1].read(item, reader))


def user_value(subject: str) -> Codec:
    """Hold a value of the user's, refusing one that would not come back as it is."""
    return Codec(
        lambda value, writer: writer.packed(value, subject),
        lambda item, reader: reader.unpacked(item),
    )


def _write_time(time: Any, writer: Writer) -> Any:
    """Keep a time as it is, or else in the form by which it is compared."""
    try:
        return encode(time)
    except TypeError:
        return encode(moment(time))


VALUE = Codec(lambda value, _: encode(value), lambda item, _: decode(item))
"""A number, text or None, or a container of them."""

FLOAT = converted(VALUE, float, float)
TIME = Codec(_write_time, VALUE.read)

ARRAY = Codec(
    lambda x, writer: writer.array(x), lambda name, reader: reader.array(name)
)
"""An array of numbers, or None."""

PAIR_IDS = converted(ARRAY, np.asarray, lambda ids: NO_PAIRS if ids is None else ids)

# The document lists the nodes and the terms once. Other fields refer to them.
NODES = Codec(lambda nodes, _: None, lambda _, reader: reader.nodes)
TERM = Codec(
    lambda term, writer: writer.terms.index(term), lambda k, reader: reader.terms[k]
)
