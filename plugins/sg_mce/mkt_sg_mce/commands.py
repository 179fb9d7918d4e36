"""The `mkt sg-mce` commands."""

import typer

app = typer.Typer(help="Read the downloads of Singapore's market operator.")
