import pytest

import covreg_xr as cx
from covreg_xr.cli.kernels import parse_kernel

YEAR = cx.Periodic("1 year")


@pytest.mark.parametrize(
    ("text", "kernel"),
    [
        ("se", cx.SquaredExponential()),
        (" squared-exponential(1e2)", cx.SquaredExponential(100)),
        ("cx.Periodic('1 year')", YEAR),
        ("periodic(1 year) * rbf + constant", YEAR * cx.SquaredExponential() + cx.Constant()),
        ("periodic(1 year) * (se + matern)", YEAR * (cx.SquaredExponential() + cx.Matern())),
        ("Matern(5/2, 300 km, on=[lat, lon])", cx.Matern(2.5, "300 km", ["lat", "lon"])),
        ("SE([1.5d, None], ('a b', x2y))", cx.SquaredExponential(["1.5d", None], ["a b", "x2y"])),
        ("Periodic(365, on=time.dayofyear)", cx.Periodic(365, on="time.dayofyear")),
    ],
)  # fmt: skip
def test_spellings(text, kernel):
    assert parse_kernel(text) == kernel == parse_kernel(repr(kernel))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "Cannot read"),
        ("wave", "wave is not a kernel"),
        ("periodic", "period"),
        ("se(scale=3)", "takes length_scale, on"),
        ("se - matern", "not a kernel"),
        ("se(-3)", "positive"),
        ("se(3 parsecs)", "Cannot read the length"),
        ("matern(1/0)", "nu=0.5"),
        ("se(9**9**9)", "not a number"),
        ("(" * 400 + "se" + ")" * 400, "Cannot read"),
        ("se+" * 400 + "se", "characters long"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(cx.CovRegError, match=message):
        parse_kernel(text)


@pytest.mark.parametrize(
    "text", ["open({!r}, 'w')", "se(open({!r}, 'w'))", "se(on=f\"{{open({!r}, 'w')}}\")"]
)
def test_nothing_is_run(tmp_path, text):
    with pytest.raises(cx.CovRegError):
        parse_kernel(text.format(str(tmp_path / "made")))
    assert not any(tmp_path.iterdir())
