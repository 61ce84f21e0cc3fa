"""Where a fit's chains ended, kept with its draws so that they can go on. See docs/format.md."""

import dataclasses
import zipfile

import numpy as np

from covreg_xr.errors import CovRegError
from covreg_xr.model.posterior import Posterior
from covreg_xr.sampling.running.chains import Chains
from covreg_xr.sampling.running.packing import from_npz, pack, to_npz, unpack
from covreg_xr.version import FORMAT_VERSION


def ending(chain_set: Chains, has_draws: bool) -> np.ndarray:
    """The bytes of an `.npz` of the chains' states, tuning and generators.

    Args:
        has_draws: False if the fit holds only states of warm-up.
    """
    arrays = dict[str, np.ndarray]()
    text = {
        "format_version": FORMAT_VERSION,
        "has_draws": has_draws,
        "design": chain_set.sampler.signature,
        "revisions": chain_set.revisions,
        "schedule": pack(chain_set.schedule, arrays),
        "chains": pack(chain_set.chains, arrays),
    }
    return np.frombuffer(to_npz(text, arrays), np.uint8)


def resume(chain_set: Chains, earlier: Posterior, ended: np.ndarray) -> Posterior | None:
    """Put the chains where they ended, with all their draws to come. Returns the draws to keep."""
    try:
        text, arrays = from_npz(ended.tobytes())
        version, has_draws = text["format_version"], text["has_draws"]
        schedule, chains = (unpack(text[name], arrays, version) for name in ("schedule", "chains"))
        is_same = np.allclose(text["design"], chain_set.sampler.signature, rtol=1e-3)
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
    chain_set.sampler = chain_set.sampler.under(earlier.plan)
    chain_set.schedule = schedule._replace(draws=chain_set.settings.draws)
    chain_set.revisions = text["revisions"]
    chain_set.chains = [
        dataclasses.replace(chain, iteration=min(chain.iteration, schedule.tune))
        for chain in chains
    ]
    return earlier if has_draws else None


def joined(old: Posterior, new: Posterior) -> Posterior:
    """Each chain's new draws after its old ones."""
    arrays = {name: np.hstack([one, new.arrays[name]]) for name, one in old.arrays.items()}
    shared = (name for name in old.stats if name in new.stats)
    stats = {name: np.hstack([old.stats[name], new.stats[name]]) for name in shared}
    return dataclasses.replace(new, arrays=arrays, stats=stats)
