"""Warnings and errors in the page's terms: with the control to use, and no Python to type."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from contextlib import suppress
from html import escape
from typing import Any, NamedTuple
from urllib.parse import urlencode

from covreg_xr.explorer.subject import Subject

#: The key of a query that opens the form on a fit. Its value numbers the warning to act on.
REFIT = "refit"
AUTOMATIC, ROUGH = "Smoothly, with yearly/daily cycles", "More roughly (Matérn 3/2)"
COUNTS = {"draws": "Draws", "tune": "Warm-up", "chains": "Chains", "thin": "Thinning"}
_ADD, _REFIT = "the button that adds draws, under Diagnostics", "Fit it again under New fit."
_CHANGES = "“Covariance changes”"


class Advice(NamedTuple):
    """Words for the page, and the `values` of the form's controls that would follow them.

    Attributes:
        action: Names those values, as in "Use ranks" and "Refit with ranks".
    """

    text: str
    action: str
    values: dict[str, Any]


class _Rule(NamedTuple):
    """`words` replace `pattern`. A function among them is given the pattern's groups."""

    pattern: str
    words: str | Callable[..., str]
    action: str = ""
    values: Callable[..., dict[str, Any]] = lambda *_: {}


_RULES = (
    _Rule(r" See fit\.\w+\(\)\.", ""),
    _Rule(
        r"Use cx\.Model\(margins=('rank'|\{.*\})\), which fits",
        "Set Margins to ranks, which fits",
        "ranks",
        lambda margins: {"margins": ast.literal_eval(margins)},
    ),
    _Rule(
        r"Fit the differences: data\.diff\((.*)\)\.covreg\.fit\(.*\)\.",
        "Set Values to differences.",
        "differences",
        lambda dim: {"differences": ast.literal_eval(dim)},
    ),
    _Rule(
        r"use suspects='keep'",
        "set Suspect values to Fitted",
        "the suspect values",
        lambda: {"suspects": "keep"},
    ),
    _Rule(
        r"use suspects='omit'",
        "set Suspect values to Left out",
        "gaps in their place",
        lambda: {"suspects": "omit"},
    ),
    _Rule(
        r"use Model\(tails='student'\)",
        "set Tails to Heavy",
        "heavy tails",
        lambda: {"tails": "student"},
    ),
    _Rule(
        r"Use Model\(serial='auto'\)",
        "Set Neighbouring rows to “May be alike”",
        "rows that may be alike",
        lambda: {"serial": "auto", "paper": False},
    ),
    _Rule(
        r"add cx\.Periodic\((?:period=)?'?([^')]*)'?\) to the kernel or to mean_kernel",
        r"set “Add a cycle of” to \1",
        "that cycle",
        lambda period: {"cycle": period},
    ),
    _Rule(
        r"try a rougher kernel \(Matern\)",
        f"set {_CHANGES} to “{ROUGH}”",
        "rougher change",
        lambda: {"kernel": ROUGH},
    ),
    _Rule(
        r"For a cycle, use cx\.Periodic; for a jump, cx\.Step; otherwise try cx\.Matern",
        f"Set {_CHANGES} to a cycle or a jump if there is one, and otherwise to “{ROUGH}”",
        "rougher change",
        lambda: {"kernel": ROUGH},
    ),
    _Rule(r"Use a longer length scale or a smoother kernel", f"Make {_CHANGES} smoother"),
    _Rule(r"fix the length scales or lower the rank", f"make {_CHANGES} simpler"),
    # The paper's model has no controls on the page, so its faults are met by the default one.
    *(
        _Rule(pattern, words, "the default model", lambda: {"paper": False, "kernel": AUTOMATIC})
        for pattern, words in {
            r"Use sampler='collapsed', .* and thin=": "The default model mixes far better",
            r"lower Priors\(noise_rate=\)": "use the default model",
            r"set rank=\d+": "use the default model, which has full rank",
            r"Use a smaller kappa": "Use the default model",
            r"cx\.Model\(\) allows": "the default model allows",
        }.items()
    ),
    _Rule(r"\(time_limit was", "(its time limit was"),
    _Rule(
        r"Give it more time with time_limit=",
        "Raise or clear its Time limit",
        "no time limit",
        lambda: {"time_limit": ""},
    ),
    _Rule(r"Raise draws=\.", "Raise Draws.", "500 draws", lambda: {"draws": 500}),
    _Rule(r", in (?=chains=)", ", and "),
    _Rule(
        r"(?<![\w'])(draws|tune|chains|thin)=(\d+)",
        lambda name, count: f"{COUNTS[name]} {count}",
        "those settings",
        lambda name, count: {name: int(count)},
    ),
    _Rule(r"with fit\.extend\(\)", f"with {_ADD}"),
    _Rule(rf"add draws with {_ADD}", f"use {_ADD}"),
    _Rule(
        r"; with checkpoint=, the same call resumes|, and give (any )?checkpoint= another path", ""
    ),
    _Rule(r"For more draws, fit afresh with fit\.data.*", _REFIT),
    _Rule(r"it came from fit\.thin, (.*) Extend the fit that.*", rf"it was thinned, \1 {_REFIT}"),
    _Rule(r" \(\.coarsen\)|, or set a lower rank in cx\.Model", ""),
    _Rule(r"[Ll]eave it out of x=", "Untick it under Predictors"),
)


def of(text: str) -> Advice:
    action, values = "", dict[str, Any]()
    for rule in _RULES:
        # A user's label may look like advice, and hold anything.
        with suppress(SyntaxError, ValueError):
            for match in re.finditer(rule.pattern, text):
                values |= rule.values(*match.groups())
                action = action or rule.action
        text = re.sub(rule.pattern, lambda match, rule=rule: _words(rule, match), text)  # type: ignore[misc]
    return Advice(text, action, values)


def _words(rule: _Rule, match: re.Match[str]) -> str:
    return rule.words(*match.groups()) if callable(rule.words) else match.expand(rule.words)


def warnings_of(subject: Subject) -> str:
    """A fit's warnings as paragraphs.

    One that the form can act on ends in a link to it, with the fit's data and the controls set.
    """
    paragraphs = []
    for number, advice in enumerate(map(of, subject.fit.warnings)):
        query = escape(urlencode({"fit": subject.name, "view": "fit", REFIT: number}))
        link = f' <a href="?{query}">Refit with {advice.action}…</a>' * bool(advice.values)
        paragraphs.append(f"<p>{escape(advice.text)}{link}</p>")
    return "".join(paragraphs)
