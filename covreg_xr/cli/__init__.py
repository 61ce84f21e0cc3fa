"""The `covreg-xr` command."""

import warnings
from typing import Any

import click

from covreg_xr.cli.demo import demo
from covreg_xr.cli.explore import explore
from covreg_xr.cli.fit import extend, fit, inspect
from covreg_xr.cli.messages import Mistake, guarded_output, with_flags
from covreg_xr.cli.plot import plot
from covreg_xr.cli.results import change, contrast, export, summary
from covreg_xr.cli.simulate import simulate
from covreg_xr.errors import CovRegError

__all__ = ["main"]


class _Commands(click.Group):
    """Shows warnings and a user's mistakes as plain lines that name flags, with no traceback."""

    def main(self, *args: Any, **kwargs: Any) -> Any:
        with guarded_output():
            return super().main(*args, **kwargs)

    def invoke(self, context: click.Context) -> Any:
        def worded(message: object) -> str:
            return with_flags(str(message), self.commands[str(context.invoked_subcommand)])

        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            click.echo(f"Warning: {worded(message)}", err=True)

        try:
            with warnings.catch_warnings():
                warnings.showwarning = show
                return super().invoke(context)
        except CovRegError as error:
            raise Mistake(worded(error)) from None
        except MemoryError:
            raise Mistake("Out of memory. Keep fewer draws, or select less data.") from None
        except KeyboardInterrupt:
            click.echo("Stopped.", err=True)
            context.exit(130)


@click.group(
    cls=_Commands,
    commands=[
        demo,
        inspect,
        fit,
        extend,
        summary,
        export,
        change,
        contrast,
        simulate,
        plot,
        explore,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="covreg-xr", message="covreg-xr %(version)s")
def main() -> None:
    """Estimate a covariance matrix that changes with time, place or any other predictor.

    \b
    covreg-xr demo
    covreg-xr fit data.csv --dims time -o fit.nc
    covreg-xr explore fit.nc
    """
