"""R's serialised objects, as rdata parses them. Nothing is converted until it is asked for."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectInfo, parse_data
from rdata.parser import RObjectType as Type
from rdata.parser._xdr import ParserXDR

# The types of R's serialize.c that rdata does not parse. Any workspace may hold them.
_WEAK_REFERENCE, _RAW, _BASE_NAMESPACE, _PACKAGE, _UNBOUND = 23, 24, 250, 248, 252
_HAS_ATTRIBUTES = 1 << 9
_IN_BYTECODE = (2, 6, 21, 239, 240, 243, 244)  # these come with no flags of their own
_DEPTH = 20_000  # rdata recurses once for each object of a workspace


def _opaque() -> RObject:
    return RObject(RObjectInfo(Type.ANY, False, False, False, 0, 0), None, None)


class _Parser(ParserXDR):
    """Steps over what rdata would stop at."""

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        if info_int not in _IN_BYTECODE:
            flags = int.from_bytes(self.file.read(4))
            if flags & 0xFF in (_WEAK_REFERENCE, _RAW, _BASE_NAMESPACE, _PACKAGE, _UNBOUND):
                return self._step_over(flags, references)
            self.file.seek(-4, 1)
        elif info_int == Type.ATTRLIST.value:
            info_int = Type.ATTRLANG.value  # which is laid out alike
        elif info_int == Type.BCODE.value:
            return super().parse_R_object(references, bytecode_rep_list, info_int)
        # Repeats are numbered within one piece of bytecode, and not in the objects that it holds.
        repeats = bytecode_rep_list if info_int in _IN_BYTECODE else None
        return super().parse_R_object(references, repeats, info_int)

    def _step_over(self, flags: int, references: list[RObject]) -> RObject:
        kind, found = flags & 0xFF, _opaque()
        if kind == _RAW:
            self.parse_string(self.parse_int())
        elif kind == _PACKAGE:
            self.parse_int()
            self._parse_vector_value(references)
        if kind in (_PACKAGE, _WEAK_REFERENCE):
            references.append(found)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return found

    def parse_string(self, length: int) -> bytes:
        if len(found := super().parse_string(length)) < length:
            raise EOFError("it ends early")
        return found

    def parse_int(self) -> int:
        return int.from_bytes(self.parse_string(4), signed=True)

    def expand_altrep_to_object(self, info: RObject, state: RObject) -> tuple[RObjectInfo, Any]:
        name = texts(resolved(info.value[0]).value)[0] or ""
        within = state.value[0] if name == "deferred_string" or name.startswith("wrap_") else state
        if within is not state or name.startswith("arrow::"):
            return RObjectInfo(within.info.type, False, False, False, 0, 0), within.value
        if name.encode() in DEFAULT_ALTREP_MAP:
            return super().expand_altrep_to_object(info, state)
        return _opaque().info, None


def parse(content: bytes) -> tuple[dict[str, RObject], str | None]:
    """A workspace's objects by name, or the one of an .rds file, and the encoding of that R."""
    several = content.startswith(b"RD")
    body = content[content.index(b"\n") + 1 :] if several else content
    with _deep_recursion(), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about parts of functions
        if body.startswith(b"X\n"):
            parser = _Parser(
                memoryview(body)[2:], expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP
            )
            found = parser.parse_all()
        else:
            found = parse_data(content, extension=".rda" if several else ".rds")
    return _tagged(found.object) if several else {"": found.object}, found.extra.encoding


def transcode(found: RObject | None, encoding: str) -> None:
    """Rewrite in UTF-8 the strings within an object that R saved as the bytes that it was given."""
    if found is None:
        return
    transcode(found.attributes, encoding)
    if found.info.type in (Type.VEC, Type.STR, Type.LIST):
        for part in found.value:
            transcode(part, encoding)
    elif found.info.type == Type.CHAR and found.value and not found.info.gp & CharFlags.UTF8:
        found.value = found.value.decode(encoding).encode()
        found.info.gp = CharFlags.UTF8


def resolved(found: RObject) -> RObject:
    return found.referenced_object or found


def attributes(found: RObject) -> dict[str, RObject]:
    return _tagged(found.attributes)


def texts(found: RObject | None) -> list[str | None]:
    """The strings of a character vector. Anything else has none."""
    if found is not None and found.info.type in (Type.INT, Type.REAL):  # R defers writing them
        return [None if n is None or n != n else f"{n:.15g}" for n in found.value.tolist()]
    if found is None or found.info.type not in (Type.STR, Type.CHAR):
        return []
    return [_decoded(each) for each in (found.value if found.info.type == Type.STR else [found])]


def _decoded(text: RObject) -> str | None:
    if text.value is None:
        return None
    if not text.info.gp & CharFlags.LATIN1:
        with contextlib.suppress(UnicodeDecodeError):
            return text.value.decode()
    return text.value.decode("cp1252", errors="backslashreplace")


def _tagged(pairs: RObject | None) -> dict[str, RObject]:
    found = {}
    while pairs is not None and pairs.info.type == Type.LIST:
        if pairs.tag is not None:
            found[texts(resolved(pairs.tag).value)[0] or ""] = resolved(pairs.value[0])
        pairs = pairs.value[1]
    return found


@contextlib.contextmanager
def _deep_recursion() -> Iterator[None]:
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, _DEPTH))
    try:
        yield
    finally:
        sys.setrecursionlimit(usual)
