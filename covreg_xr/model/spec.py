"""The model and its priors, as immutable values."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

from covreg_xr.errors import CovRegError, require_count
from covreg_xr.model.kernels import Kernel, SquaredExponential
from covreg_xr.model.kernels.base import kernel_from_dict, kernel_to_dict

Size = int | Literal["auto"]
Kappa = float | Literal["heuristic", "learn"]
Serial = float | Literal["auto", "none"]
Mean = Literal["varying", "constant", "zero"]
Margin = Literal["gaussian", "rank"]

_CHOICES = {
    "mean": ("varying", "constant", "zero"),
    "noise": ("varying", "constant"),
    "tails": ("gaussian", "student"),
    "suspects": ("omit", "keep"),
}


def _positive(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf


class _NotGiven(SquaredExponential):
    """The default kernel. It equals `SquaredExponential()`, but leaves the cycles to the data."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _NotGiven) or other == SquaredExponential()

    def __hash__(self) -> int:
        return hash(SquaredExponential())

    def __repr__(self) -> str:
        return repr(SquaredExponential())


class _ByName(dict[str, Margin]):
    """Margins by name. It can be hashed, as a model can."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _checked_margins(margins: Any) -> Any:
    is_named = isinstance(margins, Mapping)
    for kind in margins.values() if is_named else [margins]:
        if not isinstance(kind, str) or kind not in ("gaussian", "rank"):
            raise CovRegError(
                "margins must be 'gaussian', 'rank' or a dict of those by variable name, such as "
                f"{{'pr': 'rank'}}, not {margins!r}."
            )
    return _ByName({str(k): v for k, v in margins.items()}) or "gaussian" if is_named else margins


def _unstated_suspects(tails: str | None) -> str:
    """What a stored model means if it does not say, as none of formats 1 to 3 does."""
    return "omit" if tails == "student" else "keep"


@dataclass(frozen=True)
class Priors:
    """The constants of the paper's priors. They suit series of about unit variance.

    Args:
        a1: Shape of the gamma prior on the precision of the first column of loadings.
        a2: Shape of the gamma prior on each further column's growth in precision. Larger values
            shrink later columns harder.
        noise_shape: Shape of the gamma prior on each series' noise precision.
        noise_rate: Its rate.
    """

    a1: float = 2.0
    a2: float = 2.0
    noise_shape: float = 1.0
    noise_rate: float = 0.1

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if not _positive(value):
                raise CovRegError(f"{name} must be a positive number, not {value!r}.")
            object.__setattr__(self, name, float(value))


@dataclass(frozen=True)
class Model:
    """What is assumed about the data. The default needs no tuning.

    Args:
        kernel: How the covariance and the mean change with the predictors. If it is not given, it
            is `SquaredExponential()`, plus the yearly and daily cycles that the dates span, which
            may drift. `Fit.model` has the choice.
        mean: `"varying"`, `"constant"` or `"zero"`.
        rank: The number of leading patterns that the dictionary models (the paper's L), or
            `"auto"` for up to 10. The covariance has full rank whatever it is.
        factors: The paper's k. Only `Model.paper` takes it.
        noise: `"constant"` leaves out the volatility that all series share, and holds constant
            the covariance of what the leading patterns leave.
        background: Only fits of formats 1 to 3 have one. A new fit refuses it.
        tails: `"gaussian"`, or `"student"` with learned degrees of freedom.
        standardize: Centre and scale each series for the fit. Results are in the data's units.
            It changes what the paper's priors mean. The default model is the same in any units.
        priors: The constants of the paper's priors. Only `Model.paper` takes them.
        mean_kernel: A kernel for the mean alone. With `kernel=Constant()` it gives a changing
            mean about a constant covariance.
        serial: `"auto"` allows for dependence between neighbouring rows, as far as the data show
            it. `"none"` takes rows as independent. A number fixes how many rows count as one.
        margins: `"gaussian"`, or `"rank"` for skewed, zero-inflated, count, ordinal and binary
            series. Only the order of their values is then fitted, and results are those of their
            latent normal scores. A dict, such as `{"pr": "rank"}`, chooses by variable name or
            series label, and leaves the others Gaussian.
        suspects: `"omit"` takes a suspect value for a gap: a code such as −999, or a lone spike
            that its series' own tail cannot account for. `"keep"` fits it. Both name it.
        kappa: Set by `Model.paper`; `None` in every other model.
    """

    kernel: Kernel = field(default_factory=_NotGiven)
    mean: Mean = "varying"
    rank: Size = "auto"
    factors: Size = "auto"
    noise: Literal["varying", "constant"] = "varying"
    background: Size = "auto"
    tails: Literal["gaussian", "student"] = "gaussian"
    standardize: bool = True
    priors: Priors = field(default_factory=Priors)
    mean_kernel: Kernel | None = field(default=None, kw_only=True)
    serial: Serial = field(default="auto", kw_only=True)
    margins: Margin | Mapping[str, Margin] = field(default="gaussian", kw_only=True)
    suspects: Literal["omit", "keep"] = field(default="omit", kw_only=True)
    kappa: Kappa | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                listed = " or ".join(map(repr, choices))
                raise CovRegError(f"{name} must be {listed}, not {value!r}.")
        for name, least in (("rank", 1), ("factors", 1), ("background", 0)):
            if (value := getattr(self, name)) != "auto":
                object.__setattr__(self, name, require_count(name, value, least, "'auto' or "))
        for name, kind, example in (
            ("kernel", Kernel, "cx.Periodic('1 year')"),
            ("mean_kernel", Kernel | None, "cx.Periodic('1 year')"),
            ("priors", Priors, "cx.Priors(a1=2)"),
            ("standardize", bool, "True"),
        ):
            if not isinstance(value := getattr(self, name), kind):
                raise CovRegError(f"{name} must be a value such as {example}, not {value!r}.")
        if self.mean_kernel is not None and self.mean != "varying":
            raise CovRegError(f"mean_kernel needs mean='varying', not mean={self.mean!r}.")
        if _positive(self.serial) and float(self.serial) >= 1:
            object.__setattr__(self, "serial", float(self.serial))
        elif not isinstance(self.serial, str) or self.serial not in ("auto", "none"):
            raise CovRegError(
                "serial must be 'auto', 'none' or the number of rows that count as one, at least "
                f"1, not {self.serial!r}."
            )
        object.__setattr__(self, "margins", _checked_margins(self.margins))
        if self.kappa is not None:
            self._check_kappa()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return vars(self) == vars(other) and has_open_kernel(self) == has_open_kernel(other)

    def _check_kappa(self) -> None:
        if _positive(self.kappa):
            object.__setattr__(self, "kappa", float(self.kappa))  # type: ignore[arg-type]
        elif self.kappa not in ("heuristic", "learn"):
            raise CovRegError(
                f"kappa must be a positive number, 'heuristic' or 'learn', not {self.kappa!r}."
            )
        if self.kernel != SquaredExponential() or self.mean_kernel is not None:
            raise CovRegError(
                "kappa sets the paper's own kernel, so it cannot go with kernel= or mean_kernel=. "
                "Use cx.Model(kernel=...) without kappa."
            )
        if not isinstance(self.serial, str):
            raise CovRegError(
                "kappa sets the paper's own model, whose rows are independent, so it cannot go "
                f"with serial={self.serial!r}. Use cx.Model(serial=...) without kappa."
            )
        object.__setattr__(self, "kernel", SquaredExponential())
        object.__setattr__(self, "serial", "none")

    @classmethod
    def paper(
        cls,
        kappa: Kappa = 10,
        rank: Size = 10,
        factors: Size = 10,
        a1: float = 2,
        a2: float = 2,
        mean: Mean = "varying",
    ) -> Model:
        """Fox and Dunson's model, exactly.

        The predictors are scaled to (0, 1], the kernel is exp(−κd²), the mean is Θξ(x)ψ(x), the
        noise is constant and diagonal, rows are independent, and the data are taken as given.

        Args:
            kappa: κ: a number, `"heuristic"` for the paper's recipe, or `"learn"`.
            rank: L.
            factors: k.
            a1: See `Priors`.
            a2: See `Priors`.
            mean: `"varying"`, `"constant"` or `"zero"`.
        """
        if kappa is None:
            raise CovRegError("kappa must be a positive number, 'heuristic' or 'learn', not None.")
        return cls(
            mean=mean,
            rank=rank,
            factors=factors,
            noise="constant",
            background=0,
            standardize=False,
            priors=Priors(a1=a1, a2=a2),
            suspects="keep",
            kappa=kappa,
        )

    def to_json(self) -> str:
        """The model as JSON text, which `Model.from_json` reads."""
        values = vars(self) | {"priors": dataclasses.asdict(self.priors)}
        values["kernel_given"] = not has_open_kernel(self)
        if self.margins == "gaussian":
            del values["margins"]
        if self.suspects == _unstated_suspects(self.tails):
            del values["suspects"]
        return json.dumps(values, default=kernel_to_dict)

    @classmethod
    def from_json(cls, text: str) -> Model:
        """The model that `to_json` wrote."""
        try:
            values = json.loads(text)
            if not values.pop("kernel_given", True):
                del values["kernel"]
            for name in ("kernel", "mean_kernel"):
                if values.get(name) is not None:
                    values[name] = kernel_from_dict(values[name])
            if "kappa" in values:  # so `to_json` wrote it, and without `serial` it is of format 1
                values.setdefault("serial", "none")
                values.setdefault("suspects", _unstated_suspects(values.get("tails")))
            return cls(**values | {"priors": Priors(**values.get("priors", {}))})
        except CovRegError:
            raise
        except (ValueError, AttributeError, KeyError, TypeError, OverflowError) as error:
            reason = str(error)
        except RecursionError:
            reason = "it is nested too deeply"
        raise CovRegError(f"Not the JSON of a model, as to_json writes it: {reason}")

    def __repr__(self) -> str:
        """The Python that builds this model, without the arguments left at their defaults."""
        if self.kappa is not None:
            given: dict[str, Any] = {
                "kappa": self.kappa,
                "rank": self.rank,
                "factors": self.factors,
                "a1": self.priors.a1,
                "a2": self.priors.a2,
                "mean": self.mean,
            }
            if self == Model.paper(**given):
                return f"Model.paper({', '.join(f'{k}={v!r}' for k, v in given.items())})"
        default = vars(Model()) | ({} if has_open_kernel(self) or self.kappa else {"kernel": None})
        changed = (f"{k}={v!r}" for k, v in vars(self).items() if v != default[k])
        return f"Model({', '.join(changed)})"


def has_open_kernel(model: Model) -> bool:
    """Whether no kernel was given, so that the cycles are still to be chosen."""
    return isinstance(model.kernel, _NotGiven)
