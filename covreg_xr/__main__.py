"""`python -m covreg_xr` is the `covreg-xr` command."""

from covreg_xr.cli import main

if __name__ == "__main__":
    main(prog_name="covreg-xr")
