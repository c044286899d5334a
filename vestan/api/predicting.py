"""`vestan.predict`, which is being built."""


def predict() -> None:
    raise NotImplementedError
