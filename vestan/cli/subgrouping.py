"""`vestan subgroups`, which is being built."""

import click


@click.command()
def subgroups() -> None:
    raise NotImplementedError
