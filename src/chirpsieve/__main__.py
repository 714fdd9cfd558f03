"""`python -m chirpsieve` is the `chirpsieve` command."""

from chirpsieve.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
