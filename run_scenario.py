"""Driftlab's command line, for a checkout: the same program as the installed `driftlab`."""

from driftlab.cli import main

if __name__ == "__main__":
    main()
