"""`vestan predict`, which is being built."""

import click


@click.command()
def predict() -> None:
    raise NotImplementedError
