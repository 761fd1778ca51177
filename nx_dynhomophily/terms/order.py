"""The order in which a fit takes the nodes, given the terms that it reads."""

from collections.abc import Iterator, Sequence

from nx_dynhomophily.arrays import Floats, Ints
from nx_dynhomophily.network.order import canonical_order
from nx_dynhomophily.network.snapshot import Snapshot
from nx_dynhomophily.terms.term import Term


def node_order(snapshots: list[Snapshot], terms: Sequence[Term]) -> Ints:
    """Order the nodes by their ties and covariates, whatever the order of the terms."""
    factors = {id(f): f for term in terms for f in term.factors}.values()
    attrs = [attr for factor in factors for attr in factor.node_attrs]

    def relations() -> Iterator[tuple[Ints, Floats]]:
        """Read the terms of pairs, from the first snapshot alone to save time."""
        for factor in factors:
            if factor.node_attrs or factor.structural or factor.ties_only:
                continue
            for column in factor.columns(snapshots):
                feature = column.feature(snapshots[0])
                pair_ids = feature.special_pairs()
                yield pair_ids, feature.at(pair_ids)

    return canonical_order(snapshots, attrs, relations())
