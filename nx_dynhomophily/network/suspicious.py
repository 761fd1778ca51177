"""Signs that data do not mean what they say, such as -99 for "no answer".

Graphs, matrices, logs, node tables and relations all pass through these checks. None
changes the data. Each warns only where honest data would hardly ever look the same: 99
is a fine test score, and a code among the ages of children.
"""

from __future__ import annotations

import numbers
import re
from collections.abc import Collection, Hashable, Iterable, Sequence
from contextlib import suppress
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc, ndtr

from nx_dynhomophily.arrays import Floats, Ints, Numbers, Objects, among, union
from nx_dynhomophily.errors import some, warn
from nx_dynhomophily.network.labels import whole_number
from nx_dynhomophily.network.nodes import join, split
from nx_dynhomophily.network.snapshot import Snapshot

# What surveys write for "no answer", "refused" or "does not apply".
_HIGH_CODES = (
    77, 88, 97, 98, 99, 99.9, 777, 888, 997, 998, 999, 999.9, 8888, 9997, 9998, 9999,
    99999, 999999, 9999999,
)  # fmt: skip
_LOW_CODES = (*range(-9, 0), *(-code for code in _HIGH_CODES))
# Those just above a short scale of answers. RSiena marks pairs with 9, 10 and 11.
_SHORT_CODES = (8, 9)
_SHORT_CODES_OF_TIES = (9, 10, 11)
_LONGEST_SHORT_SCALE = 5
#: More ids than this just below 0 are a part of the numbering.
_MOST_CODES = 3

#: A pattern counts as a sign only if evenly spread values would show it less often.
_RARE = 1e-3
#: So many ties, each of which could go either way, all go one way less than `_RARE`ly.
_ENOUGH_TIES = 12
#: How many weights a reader keeps, to look for codes among them.
WEIGHTS_KEPT = 100_000

_NO_ID = {".", "-", "--", "?"}
_NOBODY = {
    spelling
    for word in ("none", "nobody", "unknown", "missing")
    for spelling in (word, word.title(), word.upper())
}
_CODES_AS_IDS = (
    _NO_ID
    | _NOBODY
    | {
        spelling
        for code in (0, 9, *_HIGH_CODES, *_LOW_CODES)
        for spelling in (code, str(code))
    }
)
_SEPARATOR = re.compile(r"[;|,/&+\s]")
_TOTALS = re.compile(
    r"(grand |sub ?|row |col |column )?(totals?|totale|totaal|sum|summe|gesamt)\W*"
)
_NAMES_OF_SIDES = {"type", "mode", "side", "kind", "node_type", "bipartite"}
_NAMES_OF_NAMES = {"name", "label", "vertex.names"}
_NAMES_OF_WEIGHTS = {"weight", "weights", "w", "value", "tie", "strength", "count"}


# Numbers


def warn_of_codes(values: Numbers | Objects, subject: str) -> None:
    """Warn of codes for a missing value among an attribute's."""
    if codes := _codes_in_attribute(values):
        warn(
            f"{subject} has the values {some(codes)}, which stand apart from the rest "
            "and look like a survey's codes for no answer. They are read as they are, "
            "which can hide or invent an effect. If they are codes, make them NaN."
        )


def warn_of_node_codes(name: Hashable, snapshots: Sequence[Snapshot]) -> None:
    """Warn of codes in a node attribute, in whichever snapshot they are."""
    columns = list(
        {id(s.node_data[name]): s.node_data[name] for s in snapshots}.values()
    )

    # A value that a node keeps from wave to wave has occurred only once.
    occurrences = [columns[0]]
    for before, after in pairwise(columns):
        with suppress(TypeError, ValueError):  # arrays and pd.NA have no truth value
            after = after[before != after]
        occurrences.append(after)
    warn_of_codes(np.concatenate(occurrences), f"The node attribute {name!r}")


def warn_of_edge_codes(
    name: Hashable, columns: list[Any], edges: Iterable[Ints] = ()
) -> None:
    """Warn of codes in an edge attribute, given its values in each snapshot."""
    codes = codes_among_pairs(np.concatenate(columns)) if columns else []

    # Ten is also a natural weight. As RSiena's code, it fills an absent node's row.
    if codes == [10] and not any(map(_has_full_row, edges)):
        return
    if codes:
        warn(
            f"The edge attribute {name!r} has the values {some(codes)}, which look "
            "like a survey's codes and are read as ties. If they are codes, remove "
            "their edges, and list the pairs in G.graph['unobserved']."
        )


def _has_full_row(edges: Ints) -> bool:
    """Tell whether some node has as many ties as there are other nodes with any."""
    degree = np.bincount(np.concatenate(split(edges)), minlength=1)
    return bool(degree.max() >= np.count_nonzero(degree) - 1 > 0)


def _codes_in_attribute(values: Numbers | Objects) -> list[Any]:
    """Look among numbers, among each element of vectors, or among words."""
    known = values[~pd.isna(values)]
    if len(known) and isinstance(known[0], str):
        distinct = {value for value in known.tolist() if isinstance(value, str)}
        # Beside other numerals, as of rooms or postcodes, 999 says nothing.
        codes = [code for code in _LOW_CODES + _HIGH_CODES if not -9 < code < 100]
        numerals = {text for text in distinct if re.search(r"\d", text)}
        are_codes = numerals <= set(map(str, codes)) and numerals != distinct
        return sorted(numerals) if are_codes else []

    if len(known) and isinstance(known[0], list | np.ndarray):
        with suppress(TypeError, ValueError):  # whoever reads them refuses these
            elements = np.array(known.tolist(), float).reshape(len(known), -1).T
            found = (_codes_among(_as_floats(one), ()) for one in elements)
            return sorted(set(chain.from_iterable(found)))
    return _codes_among(_as_floats(known), _SHORT_CODES)


def codes_among_pairs(values: Numbers | Objects) -> list[float]:
    """Find codes among the values of pairs, where those that are 0 go unlisted."""
    return _codes_among(np.append(_as_floats(values), 0), _SHORT_CODES_OF_TIES)


def codes_in_matrices(values: Floats) -> list[float]:
    """Find codes among the ties of matrices, which mostly hold 1 or a short scale."""
    distinct = np.sort(pd.unique(values))
    is_negative = (distinct < 0) & (distinct > -1e6) & (distinct == distinct.round())
    is_code = np.isin(distinct, _SHORT_CODES_OF_TIES + _HIGH_CODES) | is_negative

    # Counts reach 9 and 10 by way of the numbers below them.
    if np.any(distinct[~is_code] > _LONGEST_SHORT_SCALE):
        is_code &= ~np.isin(distinct, _SHORT_CODES_OF_TIES)

    # On a scale, even one code shows. Ratings from -2 to 2 are no codes, though.
    is_scale = np.isin(distinct[~is_code], np.arange(1, 12)).all()
    is_signed = np.isin([-2, -1, 2], distinct).all()
    on_scale = _as_written(distinct[is_code]) if is_scale and not is_signed else []
    return sorted({*on_scale, *codes_among_pairs(values)})


def _as_floats(values: Numbers | Objects) -> Floats:
    """Keep the finite numbers; of text or vectors, nothing."""
    if values.dtype == object:
        values = values[~pd.isna(values)]
        if not all(issubclass(kind, numbers.Real) for kind in set(map(type, values))):
            return np.empty(0)
    with suppress(OverflowError):
        floats: Floats = values.astype(float)
        # In single precision, 99.9 is 99.90000153.
        for code in (99.9, 999.9, -99.9, -999.9):
            floats[floats == float(np.float32(code))] = code
        return floats[np.isfinite(floats)]
    return np.empty(0)


def _as_written(codes: Floats) -> list[float]:
    return [int(code) if code.is_integer() else code for code in codes.tolist()]


def _codes_among(values: Floats, short_codes: tuple[int, ...]) -> list[float]:
    """Find usual codes that are the lowest or highest values, and far from the rest."""
    if not len(values):
        return []
    if values.min() not in _LOW_CODES and values.max() not in short_codes + _HIGH_CODES:
        return []
    distinct, counts = np.unique(values, return_counts=True)
    is_code = np.zeros(len(distinct), bool)

    # A code at one end must not widen the spread by which the other end is judged.
    usual = ~np.isin(distinct, _HIGH_CODES)
    is_code[: _count_low_codes(distinct[usual], counts[usual])] = True
    n_high = _count_high_codes(distinct[~is_code], counts[~is_code])
    is_code[len(distinct) - n_high :] = True

    if _jumps_from_short_scale(distinct[~is_code], counts[~is_code], short_codes):
        is_code |= np.isin(distinct, short_codes)
    return _as_written(distinct[is_code])


def _count_low_codes(distinct: Floats, counts: Ints) -> int:
    n_candidates = int(np.cumprod(np.isin(distinct[:-1], _LOW_CODES)).sum())
    for n_codes in range(n_candidates, 0, -1):
        rest = distinct[n_codes:]
        if rest[-1] == -distinct[0]:  # a scale with two poles, such as -1 and 1
            return 0

        nearest = distinct[n_codes - 1]
        gap = rest[0] - nearest
        repeats = counts[:n_codes].sum()
        if _is_far(gap, repeats, rest, counts[n_codes:]):
            return n_codes

        # Where nothing else is negative, a smaller gap will do if the value recurs,
        # and there are so many others that some should have fallen in the gap.
        share_of_gap = max(gap - 1, 0) / (rest[-1] - distinct[0] + 1)
        is_void = (1 - share_of_gap) ** counts[n_codes:].sum() < _RARE / 10
        recurs = (repeats >= 2 and gap >= 7) or (repeats >= 3 and is_void)
        if rest[0] >= 0 and (nearest < -9 or recurs):
            return n_codes
    return 0


def _count_high_codes(distinct: Floats, counts: Ints) -> int:
    n_candidates = int(np.cumprod(np.isin(distinct[:0:-1], _HIGH_CODES)).sum())
    for n_codes in range(n_candidates, 0, -1):
        rest = distinct[:-n_codes]
        nearest = distinct[-n_codes]
        repeats = counts[-n_codes:].sum()
        is_far = _is_far(nearest - rest[-1], repeats, rest, counts[:-n_codes])
        if not is_far or nearest <= 1.5 * rest[-1]:
            continue
        recurs = counts[-n_codes:].max() > 2
        if recurs or not _ends_long_tail(nearest, rest, counts[:-n_codes]):
            return n_codes
    return 0


def _ends_long_tail(value: float, rest: Floats, counts: Ints) -> bool:
    """Tell whether a value could be the largest of skewed ones, such as counts."""
    logs = np.log(np.repeat(rest[rest > 0], counts[rest > 0]))
    if len(logs) < 2 or np.ptp(logs) == 0:
        return False

    # How often would a lognormal sample of this size reach so far?
    distance = (np.log(value) - logs.mean()) / logs.std(ddof=1)
    return bool(len(logs) * ndtr(-distance) > _RARE)


def _is_far(gap: float, repeats: int, rest: Floats, counts: Ints) -> bool:
    """Tell whether a gap is too wide for a long tail, and for a small sample."""
    spread = max(float(np.ptp(rest)), 1)
    # A long tail has lone outliers, but seldom hits one number twice.
    least_gap = spread if repeats > 1 else 4 * spread
    by_chance = (spread / (spread + gap)) ** (counts.sum() - 1)
    return bool(gap > least_gap and by_chance < _RARE / 10)


def _jumps_from_short_scale(
    distinct: Floats, counts: Ints, codes: tuple[int, ...]
) -> bool:
    """Recognize answers from 0 or 1 up to a few, then next to nothing, then codes."""
    is_code = np.isin(distinct, codes)
    answers = distinct[~is_code]
    if not is_code.any() or not np.isin(answers, np.arange(codes[0])).all():
        return False
    if len(answers) < 2 or answers[0] > 1 or distinct[-1] < 9:
        return False

    top = answers[0]
    while top + 1 in answers and top < _LONGEST_SHORT_SCALE:
        top += 1
    n_on_scale = counts[distinct <= top].sum()
    n_strays = counts[(distinct > top) & ~is_code].sum()
    n_codes = counts[is_code].sum()
    if n_strays > max(1, n_codes / 20) or ((top + 1) / 9) ** n_on_scale > _RARE:
        return False

    # Honest counts thin out, so they would fill the gap at least as well as the codes.
    width_of_gap = distinct[is_code][0] - top - 1
    share_of_codes = is_code.sum() / (is_code.sum() + width_of_gap)
    return bool(bdtrc(n_codes - 1, n_codes + n_strays, share_of_codes) < 0.02)


def could_be_weight(name: object) -> bool:
    """Tell whether a column or an attribute is called as weights usually are."""
    return str(name).strip().casefold() in _NAMES_OF_WEIGHTS


def warn_of_zero_rows(name: object, subject: str) -> None:
    """Warn of rows that say that there is no tie, in a column that nobody named."""
    warn(
        f"Some pairs of {subject} have 0 in {name!r}, yet count as ties like any "
        f"other. If 0 means no tie, pass weight={name!r}; if not, drop {name!r}."
    )


# Ids


def warn_of_odd_ids(
    labels: Sequence[Hashable],
    listed: Collection[Hashable],
    only_sources: Iterable[Hashable],
    only_targets: Iterable[Hashable],
) -> None:
    """Warn of ids that stand for nobody, or for several, unless they are `listed`."""
    unlisted = [label for label in labels if label not in listed]
    suspects = [label for label in unlisted if label in _CODES_AS_IDS]

    one_sided: set[Hashable] = set()
    if suspects:
        one_sided.update(only_targets)
        # Where ids run on through 0, the lowest is only a source of any sorted pairs.
        if 0 not in labels and "0" not in labels:
            one_sided.update(only_sources)
    codes = _codes_among_ids(labels, suspects, one_sided)

    # If the node table vouches for everyone else, it is enough never to name anybody.
    if len(suspects) == len(unlisted) < len(labels) / 2:
        codes = [label for label in suspects if label in codes or label in one_sided]
    if codes:
        warn(
            f"The ids {some(codes)} look like codes for no answer. Each is read as a "
            "node, tied to all who gave it. Remove those rows, or among nominations "
            "leave the cells blank; if they are nodes, list them in nodes=."
        )

    if lists := _lists_among_ids(labels, unlisted):
        warn(
            f"The ids {some(lists, 3)} look like several ids in one cell, and each is "
            "read as one node. Give each id its own row, as Series.str.split and "
            "DataFrame.explode do; if they are nodes, list them in nodes=."
        )


def _codes_among_ids(
    labels: Sequence[Hashable], suspects: list[Hashable], one_sided: set[Hashable]
) -> list[Hashable]:
    """Keep the suspects that are punctuation, or numbers apart from the other ids."""
    if not suspects:
        return []

    found: list[Hashable] = [label for label in suspects if label in _NO_ID]
    if len(labels) > _ENOUGH_TIES:
        found += [x for x in suspects if x in _NOBODY and x in one_sided]

    numbered = {label: whole_number(label) for label in labels}
    ids = np.array([n for n in numbered.values() if n is not None], float)
    low_or_high = np.isin(ids, _LOW_CODES + _HIGH_CODES)
    rest = ids[~low_or_high]
    for label in suspects:
        number = numbered[label]
        if number is None or number in (0, 9):
            continue
        # Among the numbers of a few dozen people, only a one-sided role gives it away.
        if -9 < number < 100 and label not in one_sided:
            continue

        if len(ids) < len(labels) / 2:  # a number among names
            is_apart = number < 0 or number > 100
        elif number < 0:
            # A handful of ids cannot show that ids are never negative.
            is_apart = len(rest) > (1 if number < -9 else 3) and rest.min() >= 0
            is_apart &= number < -9 or len(ids[ids < 0]) <= _MOST_CODES
        else:
            gap = number - rest.max(initial=0)
            spread = np.ptp(rest) + 1 if len(rest) else np.inf
            is_apart = gap > 10 and (1 + gap / spread) ** -len(rest) < _RARE / 100
        if is_apart:
            found.append(label)
    return found


def _lists_among_ids(
    labels: Sequence[Hashable], unlisted: list[Hashable]
) -> list[Hashable]:
    texts = [label for label in unlisted if isinstance(label, str)]
    if not _SEPARATOR.search("".join(texts)):
        return []

    known = set(map(str, labels))
    found: list[Hashable] = []
    for text in filter(_SEPARATOR.search, texts):
        # "Smith, John" and "AC/DC" are names, so most marks need more proof.
        for marks, enough in (("[;|]", any), (r"[,/&+\n]| and ", all), (" ", all)):
            pieces = re.split(marks, text.strip("[]"))
            parts = list(filter(None, (piece.strip(" '\"") for piece in pieces)))
            if len(parts) < 2:
                continue
            are_addresses = all(part.count("@") == 1 for part in parts)
            can_be_ids = marks != " " or all(re.search(r"\d", part) for part in parts)
            if are_addresses or (can_be_ids and enough(p in known for p in parts)):
                found.append(text)
                break

    # A semicolon is enough by itself, unless it ends &amp; or is how all ids are made.
    with_semicolon = [t for t in texts if ";" in re.sub(r"&#?\w+;", "", t)]
    if len(with_semicolon) < len(labels):
        found += with_semicolon
    return list(dict.fromkeys(found))


def warn_of_renumbered_nodes(
    graphs: Sequence[tuple[Sequence[Hashable], Sequence[dict[Any, Any]]]],
) -> None:
    """Warn if labels only number each graph's nodes, and the names tell another story.

    Each of `graphs` is the labels of one, and their attributes.
    """
    first_record = next((records[0] for _, records in graphs if records), {})
    for attribute in first_record:
        if len(graphs) < 2 or str(attribute).casefold() not in _NAMES_OF_NAMES:
            continue

        name_of: dict[Hashable, str] = {}
        label_of: dict[str, Hashable] = {}
        for labels, records in graphs:
            names = [record.get(attribute) for record in records]
            texts = [name for name in names if isinstance(name, str)]
            if len(set(texts)) < len(names):  # then they do not identify nodes
                break
            for label, name in zip(labels, texts, strict=True):
                earlier = name_of.setdefault(label, name)
                has_moved = label_of.setdefault(name, label) != label
                # People do change their names, but igraph's n0, n1... are mere places.
                if earlier != name and (has_moved or re.fullmatch(r"n\d+", str(label))):
                    warn(
                        f"Node {label!r} has the {attribute} {earlier!r} in one "
                        f"snapshot and {name!r} in another, yet is read as one node. "
                        "If each file numbers its nodes anew, as igraph's do, relabel "
                        f"with nx.relabel_nodes(G, dict(G.nodes({attribute!r})))."
                    )
                    return


# Pairs


def means_total(text: str) -> bool:
    """Recognize a word for totals."""
    return _TOTALS.fullmatch(" ".join(text.split()).casefold()) is not None


def is_triangular(first: Ints, second: Ints, n_looks: int = 1) -> bool:
    """Tell whether all of many pairs lie on one side of the diagonal.

    If `n_looks` matrices are asked this in turn, each needs more pairs.
    """
    is_one_sided = np.all(first < second) or np.all(first > second)
    enough = _ENOUGH_TIES + 4 * np.log2(n_looks)
    return bool(is_one_sided and len(union([join(first, second)])) >= enough)


def lacks_mutual_pairs(first: Ints, second: Ints) -> bool:
    """Tell whether no pair is listed both ways, where chance alone would list many."""
    arcs = union([join(first, second)])
    n_nodes = len(union([first, second]))
    expected = len(arcs) ** 2 / max(2 * n_nodes * (n_nodes - 1), 1)
    return bool(
        expected > -np.log(_RARE) and not among(join(second, first), arcs).any()
    )


def warn_of_design(snapshots: Sequence[Snapshot]) -> None:
    """Warn of what would put the wrong pairs at risk in a fit."""
    nodes, node_data = snapshots[-1].nodes, snapshots[-1].node_data
    _warn_of_hub_of_blanks(snapshots)
    if nodes.sides is not None or len(nodes.forbidden):
        return

    for name, values in node_data.items():
        if str(name).casefold() not in _NAMES_OF_SIDES:
            continue
        with suppress(TypeError):  # lists name no side
            side, levels = pd.factorize(values)
            if len(levels) == 2 and _all_ties_cross(snapshots, side):
                warn(
                    f"Every tie joins the two values of the node attribute {name!r}, "
                    "yet pairs within each are at risk too. If these are two kinds of "
                    "node, copy it to the attribute 'bipartite', as 0 and 1."
                )


def _all_ties_cross(snapshots: Sequence[Snapshot], side: Ints) -> bool:
    for snapshot in snapshots:
        first, second = split(snapshot.edges)
        if np.any(side[first] == side[second]) or len(snapshot.forbidden):
            return False
    return len(union(snapshot.edges for snapshot in snapshots)) >= _ENOUGH_TIES


def _warn_of_hub_of_blanks(snapshots: Sequence[Snapshot]) -> None:
    """Look for a code among the ids of graphs: a hub about which nothing is known."""
    nodes, node_data = snapshots[-1].nodes, snapshots[-1].node_data
    ends = np.concatenate(split(snapshots[0].edges))
    if len(ends) < 2 * _ENOUGH_TIES:
        return

    hub = int(np.bincount(ends).argmax())
    if any(column[hub] is not None for column in node_data.values()):
        return
    label = nodes.labels[hub]
    if label in _CODES_AS_IDS and _codes_among_ids(nodes.labels, [label], set()):
        warn(
            f"Node {label!r} has the most ties, and its id looks like a code for no "
            "answer. If it is one, remove the node; if not, give it an attribute."
        )
