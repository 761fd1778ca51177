"""The saved form of one part's estimate."""

from __future__ import annotations

from nx_dynhomophily.estimation.inference.results import (
    Covariance,
    Curve,
    JointTest,
    Uncertainty,
)
from nx_dynhomophily.estimation.parameters import Parameters
from nx_dynhomophily.model.drift import Drift
from nx_dynhomophily.model.part_fit import FitDiagnostics, Lazy, PartFit
from nx_dynhomophily.network.nodes import Nodes
from nx_dynhomophily.storage.encoding import decode, encode
from nx_dynhomophily.storage.packing import Document, Reader, Writer
from nx_dynhomophily.terms.term import Column, Term

_REPORT = (
    "converged", "loss_history", "events", "exposure", "expected",
    "penalty", "spectrum", "noise", "notes", "log_likelihood", "degrees_of_freedom",
)  # fmt: skip


def write_estimate(part_fit: PartFit, terms: list[Term], writer: Writer) -> Document:
    """Describe an estimate; its columns name their terms by position in `terms`."""
    parameters, errors, drift = part_fit.parameters, part_fit.errors, part_fit.drift
    blocks = part_fit.blocks
    scalars = [parameters.intercept, parameters.floor, parameters.mean_predictor]
    return {
        "link": parameters.link,
        "scale": part_fit.scale,
        "scalars": writer.array(scalars),
        "propensity": writer.array(parameters.propensity),
        "coef": writer.array(parameters.coef),
        "latent": writer.array(parameters.latent),
        "signs": writer.array(parameters.signs),
        "columns": [
            {
                "term": terms.index(column.term),
                "name": column.name,
                "detail": writer.packed(column.detail, f"a level of {column.term}"),
            }
            for column in part_fit.columns
        ],
        "report": {key: encode(getattr(part_fit.diagnostics, key)) for key in _REPORT},
        "errors": None if errors is None else _write_errors(errors.get(), writer),
        "drift": None if drift is None else _write_drift(drift, writer),
        "blocks": None if blocks is None else writer.array(blocks.get()),
    }


def read_estimate(
    name: str, part: Document, nodes: Nodes, terms: list[Term], reader: Reader
) -> PartFit:
    """Undo `write_estimate`."""
    intercept, floor, mean_predictor = reader.array(part["scalars"]).tolist()
    parameters = Parameters(
        link=part["link"],
        propensity=reader.array(part["propensity"]),
        intercept=intercept,
        coef=reader.array(part["coef"]),
        latent=reader.array(part["latent"]),
        signs=reader.array(part["signs"]),
        floor=floor,
        mean_predictor=mean_predictor,
    )
    columns = tuple(
        Column(terms[column["term"]], column["name"], reader.unpacked(column["detail"]))
        for column in part["columns"]
    )
    errors = None
    if part["errors"] is not None:
        errors = Lazy(_read_errors(part["errors"], reader))
    blocks = part.get("blocks")  # which format 1 lacks
    return PartFit(
        name=name,
        nodes=nodes,
        parameters=parameters,
        columns=columns,
        diagnostics=FitDiagnostics(
            **{key: decode(x) for key, x in part["report"].items()}
        ),
        scale=part["scale"],
        errors=errors,
        drift=None if part["drift"] is None else _read_drift(part["drift"], reader),
        blocks=None if blocks is None else Lazy(reader.array(blocks)),
    )


def _write_errors(errors: Uncertainty, writer: Writer) -> Document:
    curves = errors.curves
    return {
        "covariance": list(map(writer.array, errors.covariance)),
        "curves": None if curves is None else list(map(writer.array, curves)),
        "joint": [encode(tuple(test)) for test in errors.joint],
        "nodes": writer.array(errors.nodes),
        "without_traits": writer.array(errors.without_traits),
    }


def _read_errors(errors: Document, reader: Reader) -> Uncertainty:
    curves = errors["curves"]
    if curves is not None:
        curves = tuple(Curve(*reader.array(curve)) for curve in curves)
    return Uncertainty(
        covariance=Covariance(*map(reader.array, errors["covariance"])),
        curves=curves,
        joint=tuple(JointTest(*decode(test)) for test in errors["joint"]),
        nodes=reader.array(errors["nodes"]),
        without_traits=reader.array(errors["without_traits"]),
    )


def _write_drift(drift: Drift, writer: Writer) -> Document:
    return {
        "starts": writer.array(drift.starts),
        "levels": writer.array(drift.levels),
        "next_level": drift.next_level,
        "paths": writer.array(drift.paths),
        "persistence": drift.persistence,
    }


def _read_drift(drift: Document, reader: Reader) -> Drift:
    return Drift(
        starts=reader.array(drift["starts"]),
        levels=reader.array(drift["levels"]),
        next_level=drift["next_level"],
        paths=reader.array(drift["paths"]),
        persistence=drift["persistence"],
    )
