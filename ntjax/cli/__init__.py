"""The `ntjax` command. Commands import the numerics only when run, so help comes at once."""

from ntjax.cli._main import main

__all__ = ["main"]
