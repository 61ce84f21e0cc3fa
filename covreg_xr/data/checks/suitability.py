"""What a model asks of the predictors."""

from covreg_xr.data.layout import Layout
from covreg_xr.errors import CovRegError
from covreg_xr.model.kernels import Step
from covreg_xr.model.kernels.base import expand, leaves
from covreg_xr.model.spec import Model


def has_bare_lengths(model: Model) -> bool:
    """Whether a length or a period is a plain number, and so in its predictor's own units."""
    kernels = leaves(model.kernel, model.mean_kernel)
    given = (getattr(one, key, None) for one in kernels for key in ("length_scale", "period"))
    each = (length for one in given for length in (one if isinstance(one, tuple) else [one]))
    return any(isinstance(length, int | float) for length in each)


def require_suitable_predictors(model: Model, layout: Layout) -> None:
    for one in layout.predictors:
        if len(one.labels) == layout.n_points * layout.n_groups:
            raise CovRegError(
                f"The predictor {one.name!r} holds neither numbers nor dates, and no two rows "
                "share a label, so it forms no groups. Convert it, or leave it out of x=."
            )
    # Every `Step()` of a model stands for the same place.
    kernels = list(filter(None, (model.kernel, model.mean_kernel)))
    learned = [one for one in leaves(*kernels) if isinstance(one, Step) and one.at is None]
    lone = ([p for p in expand(one) if len(p) == 1 and p[0] in learned] for one in kernels)
    if max(map(len, lone)) > 1 or len({one._only_column(layout.axes) for one in learned}) > 1:
        raise CovRegError(
            "A model can learn the place of one step only. Learn one, give it with at=, and then "
            "learn the next: cx.Step(at=...) + cx.Step()."
        )
