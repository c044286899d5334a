"""`vestan.subgroups`, which is being built."""


def subgroups() -> None:
    raise NotImplementedError
