"""`python -m epicore` is the `epicore` command."""

from .show.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
