"""`python -m rruc_env` is the `rruc` command."""

from rruc_env.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
