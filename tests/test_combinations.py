"""No combination of settings, data and calls crashes, or gives runaway numbers."""

import pytest
from combinations import faults


@pytest.mark.parametrize("seed", range(24))
def test_every_call_gives_finite_numbers_or_a_refusal(seed):
    found = faults(seed) or {}
    assert not found, "\n".join(f"{name}: {fault}" for name, fault in found.items())
