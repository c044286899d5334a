"""Just enough parsing of Stan to tell what an edit changed. Comments and spacing never count."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_SKIPPED = re.compile(r'//[^\n]*|/\*.*?\*/|"[^"\n]*"', re.DOTALL)
_NAME = re.compile(r"[A-Za-z]\w*")


@dataclass(frozen=True)
class Function:
    """Positions are in the program's text: where its definition starts, opens and ends."""

    start: int
    body: int
    end: int
    words: tuple[str, ...]


def without_comments(source: str) -> str:
    """Of the same length, with strings blanked too."""
    return _SKIPPED.sub(lambda found: " " * len(found[0]), source)


def words(code: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[\w.]+|\S", code))


def closing(code: str, opening: int) -> int:
    """The position after the brace that closes the one at `opening`."""
    depth = 0
    for found in re.compile("[{}]").finditer(code, opening):
        depth += 1 if found[0] == "{" else -1
        if depth == 0:
            return found.end()
    return len(code)


def functions(source: str) -> dict[str, Function]:
    """Those defined in the `functions` block, and the declarations that have no definition."""
    code, found = without_comments(source), dict[str, Function]()
    if not (block := re.match(r"\s*functions\s*\{", code)):
        return found
    position, end = block.end(), closing(code, block.end() - 1)
    while head := re.compile(r"\s*([^(){};]*?(\w+)\s*\([^{};]*\))\s*([{;])").match(
        code, position, end
    ):
        position = closing(code, head.start(3)) if head[3] == "{" else head.end()
        own = words(code[head.start(1) : position])
        found[head[2]] = Function(head.start(1), head.end(1), position, own)
    return found


def reached(start: Iterable[str], defined: dict[str, Function]) -> set[str]:
    """The functions that these words call, directly or not."""
    found, waiting = set[str](), list(start)
    while waiting:
        word = re.sub(r"_lup([dm]f)$", r"_lp\1", waiting.pop())
        for name in (word, f"{word}_lpdf", f"{word}_lpmf"):
            if name in defined and name not in found:
                found.add(name)
                waiting += filter(_NAME.fullmatch, defined[name].words)
    return found


def declares(source: str, name: str) -> bool:
    """Whether the program's data block has this variable."""
    code = without_comments(source)
    block = re.search(r"(?:^|\})\s*data\s*\{", code)
    return bool(block and name in words(code[block.end() : closing(code, block.end() - 1)]))
