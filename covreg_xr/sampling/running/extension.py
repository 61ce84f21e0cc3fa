"""Where a fit's chains ended, kept with its draws so that they can go on. See docs/format.md."""

from __future__ import annotations

import dataclasses
import io
import json
import zipfile

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.draws import concatenated
from covreg_xr.model.posterior import Posterior
from covreg_xr.sampling.design import Design
from covreg_xr.sampling.running.chains import Chains
from covreg_xr.sampling.running.packing import pack, unpack
from covreg_xr.version import FORMAT_VERSION


def _signature(design: Design) -> list[float]:
    """Numbers that tell whether the same data have led to the same likelihood and priors."""
    sums = (len(design.rows.count), design.powers.rows, design.unit.sum(), design.spread.sum())
    return list(map(float, sums))


def ending(chain_set: Chains, has_draws: bool) -> np.ndarray:
    """The bytes of an `.npz` of the chains' states, tuning and generators.

    Args:
        has_draws: False if the fit holds only states of warm-up.
    """
    arrays, buffer = dict[str, np.ndarray](), io.BytesIO()
    text = {
        "format_version": FORMAT_VERSION,
        "has_draws": has_draws,
        "design": _signature(chain_set.design),
        "revisions": chain_set.revisions,
        "schedule": pack(chain_set.schedule, arrays),
        "chains": pack(chain_set.chains, arrays),
    }
    np.savez(buffer, text=np.frombuffer(json.dumps(text).encode(), np.uint8), **arrays)  # type: ignore[arg-type]
    return np.frombuffer(buffer.getvalue(), np.uint8)


def resume(chain_set: Chains, earlier: Posterior, ended: np.ndarray) -> Posterior | None:
    """Put the chains where they ended, with all their draws to come. Returns the draws to keep."""
    try:
        arrays = dict(np.load(io.BytesIO(ended.tobytes()), allow_pickle=False))
        text = json.loads(arrays.pop("text").tobytes())
        version, has_draws = text["format_version"], text["has_draws"]
        schedule, chains = (unpack(text[name], arrays, version) for name in ("schedule", "chains"))
        is_same = np.allclose(text["design"], _signature(chain_set.design), rtol=1e-3)
    except (EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise CovRegError(
            f"The states of this fit's chains are damaged ({error!r}). Restore the file, or fit "
            "again."
        ) from error
    if not is_same:
        raise CovRegError(
            "This fit's chains were set up otherwise than this release of covreg-xr would, so they "
            "cannot go on. Extend it with the release that made it, or fit again."
        )
    plan, own = earlier.plan, chain_set.design.plan
    if "mean" not in own.processes:  # any mean was fitted apart from the chains
        processes = {name: one for name, one in plan.processes.items() if name != "mean"}
        plan = dataclasses.replace(plan, mean_rank=0, intercept=own.intercept, processes=processes)
    chain_set.design = dataclasses.replace(chain_set.design, plan=plan)
    chain_set.schedule = schedule._replace(draws=chain_set.settings.draws)
    chain_set.revisions = text["revisions"]
    chain_set.chains = [
        dataclasses.replace(chain, iteration=min(chain.iteration, schedule.tune))
        for chain in chains
    ]
    return earlier if has_draws else None


def _on_both_directions(
    old: Posterior, new: Posterior, first: np.ndarray, second: np.ndarray
) -> tuple[Posterior, Posterior]:
    """Another machine may find the mean's directions with other signs."""
    if np.array_equal(first[-len(second) :], second):
        first = first[: -len(second)]

    def padded(one: Posterior, before: int) -> Posterior:
        mixing = one.arrays["mean_mixing"]
        after = len(first) + len(second) - before - mixing.shape[-1]
        arrays = one.arrays | {"mean_mixing": np.pad(mixing, [(0, 0)] * 3 + [(before, after)])}
        return dataclasses.replace(one, arrays=arrays, mean_directions=np.vstack([first, second]))

    return padded(old, 0), padded(new, len(first))


def joined(old: Posterior, new: Posterior) -> Posterior:
    """Each chain's new draws after its old ones."""
    if old.mean_directions is not None and new.mean_directions is not None:
        old, new = _on_both_directions(old, new, old.mean_directions, new.mean_directions)
    arrays = concatenated(old.arrays, new.arrays)
    shared = (name for name in old.stats if name in new.stats)
    stats = {name: np.hstack([old.stats[name], new.stats[name]]) for name in shared}
    return dataclasses.replace(new, arrays=arrays, stats=stats)
