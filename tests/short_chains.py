"""Examples are written with real settings. Tests run them with these chains instead."""

import functools

from covreg_xr.accessor import CovRegAccessor

MOST = {"draws": 8, "tune": 12, "chains": 2, "thin": 1}


def _shortened(method):
    @functools.wraps(method)
    def call(*arguments, **options):
        given = {name: value for name, value in options.items() if name in MOST and value != "auto"}
        short = {name: min(given.get(name, most), most) for name, most in MOST.items()}
        return method(*arguments, **{"seed": 0} | options | short)

    return call


def shorten_chains(patch=setattr):
    for name in ("fit", "compare"):
        patch(CovRegAccessor, name, _shortened(getattr(CovRegAccessor, name)))
