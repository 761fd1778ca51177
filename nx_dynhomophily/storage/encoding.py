"""Write labels and attribute values as JSON, and get the same types back.

JSON's own scalars stand for themselves. Anything else is a list of a tag and its
content, so reading never imports or calls anything that the file names.
"""

from __future__ import annotations

import datetime
import math
import re
import uuid
import zoneinfo
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

_OFFSET_WITH_SECONDS = re.compile(r"[+-]\d\d:\d\d:\d\d(\.\d+)?$")


def _write_timestamp(time: pd.Timestamp) -> str:
    # pandas garbles an offset with seconds, as cities had before there were zones.
    offset = _OFFSET_WITH_SECONDS.search(str(time.to_pydatetime(warn=False)))
    return str(time) if offset is None else f"{time.tz_localize(None)}{offset[0]}"


def _read_timestamp(text: str) -> pd.Timestamp:
    offset = _OFFSET_WITH_SECONDS.search(text)
    if offset is None:
        return pd.Timestamp(text)
    zone = datetime.time.fromisoformat(f"00:00{offset[0]}").tzinfo
    return pd.Timestamp(text[: offset.start()]).replace(tzinfo=zone)


_CONTAINERS: dict[str, Any] = {
    "tuple": tuple,
    "list": list,
    "set": set,
    "frozenset": frozenset,
}
_AS_TEXT: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, repr, float),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "datetime": (datetime.datetime, str, datetime.datetime.fromisoformat),
    "timestamp": (pd.Timestamp, _write_timestamp, _read_timestamp),
    "decimal": (Decimal, str, Decimal),
    "fraction": (Fraction, str, Fraction),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "na": (type(pd.NA), str, lambda _: pd.NA),
    "nat": (type(pd.NaT), str, lambda _: pd.NaT),
}


def encode(value: Any) -> Any:
    """Turn a value into JSON's types, or raise TypeError with the value."""
    kind = type(value)
    if (
        value is None
        or kind in (bool, int, str)
        or (kind is float and math.isfinite(value))
    ):
        return value
    if _CONTAINERS.get(kind.__name__) is kind:
        return [kind.__name__, list(map(encode, value))]
    if kind is dict:
        return ["dict", [encode(item) for item in value.items()]]
    if (
        kind is np.ndarray or isinstance(value, np.generic)
    ) and value.dtype.kind in "biufUMm":
        array = np.asarray(value)
        tag = "array" if kind is np.ndarray else "scalar"
        return [tag, array.dtype.str, list(array.shape), array.tobytes().hex()]
    if kind in (datetime.datetime, pd.Timestamp):
        return _encode_time(value)
    for tag, (known, to_text, _) in _AS_TEXT.items():
        if kind is known:
            return [tag, to_text(value)]
    raise TypeError(value)


def _encode_time(time: datetime.datetime) -> list[str]:
    """Write a time with its zone, and make sure that it will be read again."""
    tag = type(time).__name__.lower()
    try:
        # The text keeps the offset, which tells apart the hour that comes twice.
        item = [tag, _AS_TEXT[tag][1](time)]
        if zone := _zone_name(time.tzinfo):
            item.append(zone)
        decode(item)
    except (ValueError, OverflowError, NotImplementedError):
        raise TypeError(time) from None
    return item


def decode(item: Any) -> Any:
    """Undo `encode`."""
    if not isinstance(item, list):
        return item
    tag, content, *rest = item
    if tag in _CONTAINERS:
        return _CONTAINERS[tag](map(decode, content))
    if tag == "dict":
        return dict(map(decode, content))
    if tag in ("array", "scalar"):
        shape, data = rest
        empty = np.zeros(shape, content) if not data else None  # frombuffer needs bytes
        array = (
            np.frombuffer(bytes.fromhex(data), content).reshape(shape)
            if empty is None
            else empty
        )
        return array.copy() if tag == "array" else array[()]
    value = _AS_TEXT[tag][2](content)
    return _in_zone(value, rest[0]) if rest else value


def _zone_name(zone: datetime.tzinfo | None) -> str | None:
    """Return the name of a zone from zoneinfo or pytz, such as "Europe/Lisbon"."""
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _in_zone(time: datetime.datetime, name: str) -> datetime.datetime:
    try:
        zone = zoneinfo.ZoneInfo(name)
    except zoneinfo.ZoneInfoNotFoundError:  # with its offset, it is still that instant
        return time

    # Going by way of UTC would overflow in the last hours of the year 9999.
    for fold in (0, 1):
        with suppress(ValueError, OverflowError, NotImplementedError):
            local = time.replace(tzinfo=zone, fold=fold)
            if local.utcoffset() == time.utcoffset():
                return local
    return time.astimezone(zone)
