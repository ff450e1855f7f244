"""Solver decks with ``{{ name }}`` marks. All other bytes are written back as they are."""

import codecs
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from alsys_dask.problem.checks import InputError
from alsys_dask.problem.expressions import Expression

# Doubled braces around no name, as in {{1, 2e3}}, are a deck's own syntax.
_MARK = re.compile(rb"\{\{([^{}\r\n]+)\}\}")
_NAME = re.compile(rb"(?<![\w.])[A-Za-z_\x80-\xff]")
_FORMAT = re.compile(r"(?P<flags>[<>]?[+ ]?)#?(?P<width>\d{0,2})(\.\d{1,2})?(?P<kind>[eEfFgGd])")
# Digits are dropped to fit a field only while that changes the number by less than this.
_MOST_LOSS = 5e-4


@dataclass(frozen=True)
class _Mark:
    expression: Expression
    format: str

    def render(self, values: Mapping[str, float]) -> str:
        value = float(self.expression.evaluate(values))
        if not math.isfinite(value):
            raise ValueError(f"{{{{ {self.expression.text} }}}} is {value}")
        if self.format.endswith("d") or (
            not self.format and isinstance(values.get(self.expression.text), int)
        ):
            return self._fitted(round(value))
        # At most 20 characters, beyond which CalculiX cuts a field without a word.
        return self._fitted(value) if self.format else format(value, ".12e")

    def _fitted(self, value: float) -> str:
        """A solver that reads by columns would take what overflows a field for the next number."""
        text, parts = format(value, self.format), _FORMAT.fullmatch(self.format)
        width = int(parts["width"] or 0) if parts else 0
        if not parts or not width or len(text) <= width:
            return text
        # The point stays, since Fortran implies one where there is none.
        forms = [(kind, digits) for kind in (parts["kind"], "e") for digits in range(17, -1, -1)]
        for kind, digits in [] if parts["kind"] == "d" else forms:
            shorter = format(value, f"{parts['flags']}#{width}.{digits}{kind}")
            if len(shorter) <= width and math.isclose(
                float(shorter), float(text), rel_tol=_MOST_LOSS
            ):
                return shorter
        raise ValueError(
            f"{{{{ {self.expression.text} : {self.format} }}}} is {text}, which does not fit its "
            f"{width} columns; widen the field, or change the unit"
        )


class Template:
    """Text with marks ``{{ expression }}`` or ``{{ expression : format }}``."""

    def __init__(self, content: bytes, where: str) -> None:
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise InputError(
                f"{where} is in UTF-16, where marks cannot be found; save it as UTF-8."
            )
        self.content = content
        self._parts: list[bytes | _Mark] = []
        position, line = 0, 1
        for match in _MARK.finditer(content):
            if not _NAME.search(match[1]):
                continue
            line += content.count(b"\n", position, match.start())
            text, _, form = match[1].decode(errors="replace").partition(":")
            if form and not _FORMAT.fullmatch(form.strip()):
                raise InputError(f"{where}, line {line}: {form!r} is no format such as 10.3e or d.")
            mark = _Mark(Expression(text.strip(), f"{where}, line {line}"), form.strip())
            self._parts += [content[position : match.start()], mark]
            position = match.end()
        self._parts.append(content[position:])

    def names(self, known: Collection[str]) -> list[str]:
        """Return the names that the marks use, and refuse any that is not known."""
        marks = [part for part in self._parts if isinstance(part, _Mark)]
        return [name for mark in marks for name in mark.expression.arguments(known)]

    def render(self, values: Mapping[str, float]) -> bytes:
        """Return the text with its marks filled in."""
        return b"".join(
            part if isinstance(part, bytes) else part.render(values).encode()
            for part in self._parts
        )
