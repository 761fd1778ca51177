"""Where a network stands, as far as its next step is concerned."""

from __future__ import annotations

from dataclasses import dataclass, replace

from nx_dynhomophily.model.core import Core
from nx_dynhomophily.model.outlook import Outlook
from nx_dynhomophily.network.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class State:
    """A model with its memory, and the snapshot from which it looks ahead."""

    core: Core
    snapshot: Snapshot

    def outlook(self, part: str) -> Outlook:
        """Give a part's probabilities for the next step."""
        estimate = self.core.estimate(part)
        if self.core.memory is None:
            return estimate.outlook(self.snapshot)
        return self.core.memory.outlook(estimate, self.snapshot)

    def advance(self, snapshot: Snapshot) -> State:
        """Go on to the next snapshot."""
        return replace(self, snapshot=snapshot)
