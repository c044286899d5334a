"""Messages about particular subjects, who are named on the terminal and nowhere else."""

from typing import Self


class AboutSubjects(str):
    """Its text only counts them, so whatever is saved or shared is safe. `named` names them."""

    named: str

    def __new__(cls, counted: str, named: str = "") -> Self:
        message = super().__new__(cls, counted)
        message.named = named or counted
        return message


def for_terminal(message: str) -> str:
    return message.named if isinstance(message, AboutSubjects) else message
