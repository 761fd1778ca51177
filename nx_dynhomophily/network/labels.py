"""The one rule for node labels that look alike.

Files and spreadsheets turn 7 into "7" and "7.0". Labels with the same `plain_text` are
*twins*. Within one source that went through text (a log and its node table, a matrix's
two axes, a graph and its pairs in JSON), twins are one node. Between snapshots, and
against a model, the labels are the user's own, so a twin of a known node is refused.
"""

import numbers
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from decimal import Decimal
from typing import Any

from nx_dynhomophily.errors import InputError, some

# No leading zeros, since 007 is a code. Two zeros at most may follow the mark, since
# 1.000 may be a thousand. Python refuses to convert very long runs of digits.
_WHOLE = re.compile(r"(0|-?[1-9]\d{0,99})([.,]00?)?", re.ASCII)
# As R writes 100000 and NumPy writes anything. Without the plus, 1e5 may be a code.
_WITH_EXPONENT = re.compile(r"-?\d(\.\d{1,30})?[eE]\+\d\d?", re.ASCII)
#: From here on, spreadsheets show a number with an exponent and drop its last digits.
_ROUNDED_FROM = 10**11

_TYPED_PUNCTUATION = str.maketrans(
    "‘’ʼ´`“”‐‑–—",
    "'''''\"\"----",
    "\u00ad\u200b\u200e\u200f",  # invisible: soft hyphen, spaces and direction marks
)


def whole_number(label: Hashable) -> int | None:
    """Return the whole number that a label is, or spells."""
    if isinstance(label, str):
        if match := _WHOLE.fullmatch(label):
            return int(match[1])
        if _WITH_EXPONENT.fullmatch(label) and not lost_digits(label):
            return whole_number(Decimal(label))
    elif isinstance(label, numbers.Integral):
        return None if isinstance(label, bool) else int(label)
    elif isinstance(label, Decimal):
        if label.is_finite() and label == label.to_integral_value():
            return int(label)
    elif isinstance(label, numbers.Real) and float(label).is_integer():
        return int(float(label))
    return None


def lost_digits(text: str) -> bool:
    """Recognize a long number that a spreadsheet has rounded, such as 1.23457E+15."""
    if not _WITH_EXPONENT.fullmatch(text):
        return False
    number = Decimal(text)
    return abs(number) >= _ROUNDED_FROM and int(number.as_tuple().exponent) > 0


def plain_text(label: Hashable) -> str:
    """Write a label as text, and a whole number in one way only."""
    number = whole_number(label)
    return str(label if number is None else number)


def loose_text(label: Hashable) -> str:
    """Reduce a label to what is left when different people type it.

    That sets aside letter case, spacing, full-width letters, curly quotation marks and
    a final period. Such labels may be meant to differ, so they are not twins.
    """
    text = str(label)
    if not text.isalnum() or not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_TYPED_PUNCTUATION))
        text = " ".join(text.split())
        text = text.removesuffix(".") or text
    return plain_text(text).casefold()


def as_known(labels: Iterable[Hashable], known: Iterable[Hashable]) -> list[Hashable]:
    """Replace labels that went through a file by their twins, where there is one."""
    listed, known = list(labels), set(known)
    if known.issuperset(listed):
        return listed
    twins = defaultdict(list)
    for label in known.difference(listed):
        twins[plain_text(label)].append(label)
    found = [[] if x in known else twins[plain_text(x)] for x in listed]
    return [
        own[0] if len(own) == 1 else x for x, own in zip(listed, found, strict=True)
    ]


def refuse_twins(
    labels: Iterable[Hashable], others: Iterable[Hashable], here: str, there: str
) -> None:
    """Refuse a label that is the twin of one of `others`, such as 1 and "1"."""
    by_text = {(isinstance(other, str), plain_text(other)): other for other in others}
    for label in labels:
        twin = by_text.get((not isinstance(label, str), plain_text(label)))
        if twin is not None:
            raise InputError(
                f"Node {label!r} in {here} is {twin!r} in {there}. Give them one type, "
                "for example with nx.relabel_nodes(G, str); most file readers return "
                "labels as text."
            )


def distinct_labels(nodes: Any) -> tuple[Hashable, ...]:
    """Check an argument ``nodes=``, which labels the rows of a matrix."""
    labels = tuple(nodes.tolist() if hasattr(nodes, "tolist") else nodes)
    if not all(isinstance(label, Hashable) for label in labels):
        raise InputError("nodes= must be one flat list, with a label for each row.")
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(
            f"nodes= repeats {some(repeated)}. Give each row its own label."
        )
    return labels
