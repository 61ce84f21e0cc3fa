"""The names under which fits and checkpoints store a plan. docs/format.md describes them.

A stored name never changes. To rename a class or a field, change only its side of `RECORDS`. To add
a field, raise `FORMAT_VERSION`, and give its record a migration. A stored field that its record
does not list is ignored.
"""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from covreg_xr.model import mean_parts, stages
from covreg_xr.model.bases.crossed import CrossedBasis
from covreg_xr.model.bases.eigen import EigenBasis
from covreg_xr.model.bases.fourier import FourierBasis
from covreg_xr.model.dependence.shapes import Shape
from covreg_xr.model.eigenfunctions import Eigenfunctions
from covreg_xr.model.geometry.coordinates import Geometry
from covreg_xr.model.kernels.base import Kernel, kernel_from_dict, kernel_to_json
from covreg_xr.model.kernels.binding import Formula
from covreg_xr.model.kernels.groups import Labels
from covreg_xr.model.kernels.stationary import BoundKernel
from covreg_xr.model.kernels.step import Jumps
from covreg_xr.model.nonnegative import PowerNormal
from covreg_xr.model.persistence.autoregression import Autoregression, Clock
from covreg_xr.model.persistence.correlations import Correlations
from covreg_xr.model.persistence.record import AverageCorrelation, Estimates
from covreg_xr.model.plan import Plan
from covreg_xr.model.posterior import Posterior
from covreg_xr.model.process import Process
from covreg_xr.model.rest import Rest
from covreg_xr.model.turns import Turn

Fields = dict[str, Any]
Arrays = dict[str, np.ndarray]


class Record(NamedTuple):
    """How a class is stored.

    Attributes:
        fields: Each `name`, or `name=attribute` where the two differ.
        migrations: What turns the fields of format 1 into those of format 2, and so on.
    """

    kind: Any
    fields: str
    migrations: tuple[Callable[[Fields], Fields], ...] = ()

    @property
    def attributes(self) -> dict[str, str]:
        return {one.partition("=")[0]: one.rpartition("=")[2] for one in self.fields.split()}

    def write(self, value: Any) -> Fields:
        return {key: getattr(value, own) for key, own in self.attributes.items()}

    def read(self, fields: Fields, version: int) -> Any:
        for migrate in self.migrations[version - 1 :]:
            fields = migrate(fields)
        return self.kind(**{own: fields[key] for key, own in self.attributes.items()})


def added(**defaults: Any) -> Callable[[Fields], Fields]:
    """The migration for fields that a format adds, given what their absence meant."""
    return lambda fields: defaults | fields


def name_in(records: dict[str, Record], value: Any) -> str | None:
    return next((name for name, one in records.items() if type(value) is one.kind), None)


RECORDS = {
    "Plan": Record(
        Plan, "rank factors background mean_rank intercept tied_mean student processes sweeps"
    ),
    "Process": Record(
        Process,
        "bases amplitude constant centre columns held least_amplitude",
        (added(columns=(), held=(), least_amplitude=0.0),),
    ),
    "FourierBasis": Record(FourierBasis, "term pads shortest waves capped"),
    "EigenBasis": Record(EigenBasis, "term anchors projection slack capped"),
    "CrossedBasis": Record(CrossedBasis, "term smooth"),
    "Labels": Record(Labels, "name column codes"),
    "Jumps": Record(Jumps, "name column places learned"),
    "Factor": Record(BoundKernel, "charts=geometries nu tied"),
    "Formula": Record(Formula, "kernel columns probes values"),
    "Chart": Record(
        Geometry, "name shape columns origin span extent reported units distinct length centre"
    ),
    "Dependence": Record(stages.Dependence, "rows_per_point found"),
    "Stages": Record(
        stages.Stages, "mean scales shares patterns loadings turns drift rest step dependence notes"
    ),
    "Mean": Record(stages.Mean, "process directions mixing weights hyper places parts"),
    "Table": Record(mean_parts.Table, "cells keys mean sd errors"),
    "Cells": Record(mean_parts.Cells, "columns origin period width"),
    "Shifts": Record(mean_parts.Shifts, "column series share place size"),
    "GapError": Record(mean_parts.GapError, "basis series unit roots errors"),
    "Scales": Record(stages.Scales, "rough volatility volatile own tails"),
    "Shares": Record(stages.Shares, "logs rotation picks"),
    "LogVariances": Record(stages.LogVariances, "basis curves shared"),
    "Patterns": Record(
        stages.Patterns, "basis features data mode slope damping information scale picks"
    ),
    "Turn": Record(Turn, "turned frame angles"),
    "Drift": Record(stages.Drift, "basis curves picks"),
    "Rest": Record(
        Rest,
        "basis residuals gaps fillings knots size smoother block gammas normals spread "
        "directions ridge",
    ),
    "Coefficients": Record(stages.Coefficients, "mean sd prior errors"),
    "Eigenfunctions": Record(Eigenfunctions, "process transform term share lengths"),
    "Persistence": Record(Estimates, "average frame follows cycle autoregression correlations"),
    "AverageCorrelation": Record(AverageCorrelation, "rank patterns strength noise"),
    "Autoregression": Record(Autoregression, "clock waves weights shrinkage noise"),
    "Clock": Record(Clock, "step seasons slow"),
    "Correlations": Record(Correlations, "shapes shares"),
    "Shape": Record(Shape, "form length share step"),
    "PowerNormal": Record(PowerNormal, "power floor"),
}
_POSTERIOR = Record(
    dict, "notes plan dependence tune thin", (added(dependence=None, tune=None, thin=None),)
)


def _inline(value: Any, arrays: Arrays | None) -> Any:
    if isinstance(value, np.ndarray) and arrays is not None:
        arrays[key := f"plan_{len(arrays)}"] = value
        return {"kind": "hoisted", "name": key}
    if isinstance(value, np.ndarray):
        return {"kind": "array", "shape": value.shape, "values": value.ravel().tolist()}
    if isinstance(value, Kernel):
        return {"kind": "kernel", "json": kernel_to_json(value)}
    if name := name_in(RECORDS, value):
        return {"kind": name} | _inline(RECORDS[name].write(value), arrays)
    if isinstance(value, dict):
        return {key: _inline(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_inline(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def to_json(value: Any, arrays: Arrays | None = None) -> str:
    """Records as `{"kind": name, **fields}`, with their arrays written out or put in `arrays`."""
    return json.dumps(_inline(value, arrays))


def from_json(text: str, version: int, arrays: Arrays | None = None) -> Any:
    def read(stored: Fields) -> Any:
        name = stored.pop("kind", None)
        if name == "hoisted":
            return (arrays or {})[stored["name"]]
        if name == "array":
            return np.array(stored["values"]).reshape(stored["shape"])
        if name == "kernel":
            return kernel_from_dict(json.loads(stored["json"]))
        fields = {key: tuple(v) if isinstance(v, list) else v for key, v in stored.items()}
        return RECORDS[name].read(fields, version) if name else fields

    return json.loads(text, object_hook=read)


def posterior_to_json(posterior: Posterior, hoisted: Arrays) -> str:
    """All but the draws and the statistics. Its arrays are put in `hoisted`."""
    return to_json(_POSTERIOR.write(posterior), hoisted)


def posterior_from_json(
    text: str, version: int, hoisted: Arrays, arrays: Arrays, stats: Arrays
) -> Posterior:
    stored = _POSTERIOR.read(from_json(text, version, hoisted), version)
    return Posterior(arrays=dict(arrays), stats=dict(stats), **stored)
