"""Write the reference pages from the docstrings and the help: `python docs/build_reference.py`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import vestan
from vestan.cli import main

FOLDER = Path(__file__).parent / "reference"
MADE = "`docs/build_reference.py` writes this page from {}."


def pages() -> dict[Path, str]:
    python = ["# The Python interface", MADE.format("the docstrings"), *_python()]
    commands = ["# The commands", MADE.format("`vestan COMMAND --help`"), *_commands()]
    return {
        FOLDER / f"{name}.md": "\n\n".join(parts) + "\n"
        for name, parts in (("python", python), ("commands", commands))
    }


def _python() -> Iterator[str]:
    for name in sorted(vestan.__all__, key=lambda name: name == "figures"):
        thing = getattr(vestan, name)
        yield f"## `vestan.{name}`\n\n{_markdown(inspect.getdoc(thing) or '')}"
        for member, part in _members(thing):
            text = inspect.getdoc(part) or ""
            if thing is vestan.Model and member not in ("vax004", "from_config"):
                text = text.partition("\n\n")[0] + " It takes the options of `Model.vax004`."
            yield f"### `{name}.{member}`\n\n{_markdown(text)}"


def _members(thing: Any) -> list[tuple[str, Any]]:
    if inspect.ismodule(thing):
        return [(name, getattr(thing, name)) for name in thing.__all__]
    own = vars(thing) if inspect.isclass(thing) else {}
    found = [(name, getattr(thing, name)) for name in own if not name.startswith("_")]
    return [(name, part) for name, part in found if callable(part) or isinstance(part, property)]


def _markdown(docstring: str) -> str:
    """Each numpydoc section becomes a list."""
    summary, *sections = re.split(r"\n\n(\w+)\n-+\n", docstring.replace("``", "`"))
    parts = [summary]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        lines = []
        for entry in re.split(r"\n(?=\S)", body.strip()):
            head, _, text = entry.partition("\n")
            name, _, kind = head.partition(" : ")
            lead = f"`{name}`" if title == "Parameters" else f"{title} {name}"
            lead += f" ({kind})" if kind else ""
            lines.append(" ".join(f"- {lead}{':' if text else '.'} {text}".split()))
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def _commands() -> Iterator[str]:
    """The options that `vestan fit` has are told once."""
    of_fit = _options(main.commands["fit"])
    for name, command in sorted(main.commands.items(), key=lambda item: item[0] != "fit"):
        usage = " ".join([name, *command.collect_usage_pieces(click.Context(command))])
        yield f"## `vestan {usage}`\n\n{textwrap.dedent(inspect.cleandoc(command.help or ''))}"
        options = _options(command)
        shared = [] if name == "fit" else [each for each in options if each in of_fit]
        if own := [each for each in options if each not in shared]:
            yield "\n".join(" ".join(f"- `{flag}`: {text}".split()) for flag, text in own)
        if shared:
            flags = ", ".join(f"`{flag.split()[0].rstrip(',')}`" for flag, _ in shared)
            yield f"As in `vestan fit`: {flags}."


def _options(command: click.Command) -> list[tuple[str, str]]:
    context = click.Context(command)
    options = [each for each in command.params if isinstance(each, click.Option)]
    return [record for each in options if (record := each.get_help_record(context))]


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
