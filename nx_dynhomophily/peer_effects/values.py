"""Read a node attribute as numbers, and tell observed values from the others."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nx_dynhomophily.arrays import Floats, Objects
from nx_dynhomophily.errors import InputError, some
from nx_dynhomophily.terms.pair_values import NUMBERS, is_number


@dataclass(frozen=True, eq=False)
class Coding:
    """How the values of one node attribute become numbers.

    An amount stands for itself, and a category for its position among the levels.
    """

    name: Hashable
    levels: NDArray[Any]  # the distinct values seen, in order
    is_amount: bool

    @classmethod
    def of(cls, name: Hashable, values: Objects) -> Coding:
        """Find the levels among values, of which some may be missing."""
        values = values[~pd.isna(values)]
        kinds = set(map(type, values))
        if not kinds:
            raise InputError(
                f"No node has a value of {name!r}. Check how the attribute was read."
            )
        if kinds <= {bool, np.bool_}:
            return cls(name, np.unique(values.astype(bool)), is_amount=False)

        if all(issubclass(kind, NUMBERS) for kind in kinds):
            levels = np.unique(values.astype(float))
            if not np.isfinite(levels).all():
                raise InputError(
                    f"Some values of {name!r} are infinite. Set them to None if they "
                    "are unknown."
                )
            # Simulated values are then of the type that the data have.
            are_whole = all(issubclass(kind, int | np.integer) for kind in kinds)
            if are_whole and np.abs(levels).max() < 2**53:
                levels = levels.astype(np.int64)
            return cls(name, levels, is_amount=True)

        return cls(name, _categories(name, values), is_amount=False)

    def numbers(self, values: Objects) -> Floats:
        """Return the number for each value, and NaN where there is none."""
        known = ~pd.isna(values)
        result = np.full(len(values), np.nan)
        if self.is_amount:
            result[known] = values[known].astype(float)
        else:
            position = {level: k for k, level in enumerate(self.levels.tolist())}
            found = map(position.get, values[known], repeat(np.nan))
            result[known] = np.fromiter(found, float)
        return result

    def unreadable(self, values: Objects) -> list[Any]:
        """List the values, other than missing ones, that have no number."""
        values = values[~pd.isna(values)]
        if self.is_amount:
            return [value for value in values if not is_number(value)]
        levels = self.levels.tolist()
        return [value for value in values if value not in levels]

    @property
    def scale(self) -> Floats:
        """The number for each level."""
        if self.is_amount:
            return self.levels.astype(float)
        return np.arange(len(self.levels), dtype=float)

    @property
    def terms(self) -> list[str]:
        """The names of its `columns`."""
        if self.is_amount:
            return [str(self.name)]
        return [f"{self.name}[{level}]" for level in self.levels[1:].tolist()]

    def columns(self, numbers: Floats) -> Floats:
        """Return an amount as one column, or mark each category but the first."""
        if self.is_amount:
            return numbers[:, None]
        marks: Floats = (numbers[:, None] == self.scale[1:]).astype(float)
        marks[np.isnan(numbers)] = np.nan
        return marks


def _categories(name: Hashable, values: Objects) -> Objects:
    """Sort the distinct values of an attribute that is not all numbers."""
    try:
        levels = sorted(dict.fromkeys(values), key=str)
    except TypeError:
        raise InputError(
            f"The attribute {name!r} holds lists or arrays. Give each node one number "
            "or one category."
        ) from None

    # Text among numbers is most often a code for "no answer", and no category.
    others = [level for level in levels if not isinstance(level, NUMBERS)]
    if len(others) < len(levels):
        raise InputError(
            f"The attribute {name!r} mixes numbers with {some(others)}. Convert those "
            "to numbers, or to None if they mean that the value is unknown. If all are "
            "categories, convert all to text."
        )
    return np.fromiter(levels, object, len(levels))
