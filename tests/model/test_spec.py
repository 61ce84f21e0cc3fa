"""Models and kernels are values: they compare, print and round-trip, and refuse what is wrong."""

import dataclasses
import datetime

import pytest

import covreg_xr as cx
from covreg_xr.model.geometry.axes import Axis, length_on

MODELS = [
    cx.Model(),
    cx.Model.paper("learn", rank=3, a1=10, mean="zero"),
    cx.Model(
        (cx.Periodic("1 year", on="time") + cx.Constant()) * cx.Matern(2.5, [None, "300 km"]),
        rank=2,
        tails="student",
        priors=cx.Priors(a2=3),
        mean_kernel=cx.SquaredExponential(datetime.timedelta(days=90)),
    ),
]


@pytest.mark.parametrize("model", MODELS)
def test_a_model_round_trips_through_json_and_its_repr(model):
    assert cx.Model.from_json(model.to_json()) == model
    assert hash(eval(repr(model), vars(cx).copy())) == hash(model)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.rank = 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cx.Model(mean="linear"), "'varying' or 'constant' or 'zero'"),
        (lambda: cx.Model(rank=0), "rank must be"),
        (lambda: cx.Model(background=1.5), "background must be"),
        (lambda: cx.Model(kernel=cx.Periodic), "kernel must be a value"),
        (lambda: cx.Model(mean="zero", mean_kernel=cx.Matern()), "needs mean='varying'"),
        (lambda: cx.Model.paper(kappa=-1), "kappa must be"),
        (lambda: cx.Model.from_json("[]"), "Not the JSON"),
        (lambda: cx.Priors(a1=0), "a1 must be"),
        (lambda: cx.Matern(nu=2), "0.5, 1.5 or 2.5"),
        (lambda: cx.Periodic("1 fortnight"), "Cannot read the length"),
        (lambda: cx.SquaredExponential(-3), "positive"),
        (lambda: length_on(Axis("depth"), "3 days"), "'depth', which has no known units"),
    ],
)
def test_bad_values_are_named(make, message):
    with pytest.raises(cx.CovRegError, match=message):
        make()


@pytest.mark.parametrize(
    ("axis", "length", "expected"),
    [
        (Axis("time", "time"), "36 hours", 1.5),
        (Axis("time", "time", days_per_year=360), "1 year", 360),
        (Axis("time", "calendar"), "6 months", 0.5),
        (Axis("east", units="m"), "3 km", 3000),
        (Axis("lat", "latitude"), 1, 111.195),
        (Axis("age"), 4, 4),
    ],
)
def test_lengths_are_in_the_datas_terms(axis, length, expected):
    assert length_on(axis, length) == pytest.approx(expected, rel=1e-5)
