"""HTML in which all text is escaped, unless it is itself markup made here."""

import html
from collections.abc import Iterable

from alsys_dask.display.summary import printable

# Colours are translucent or inherited, so that a notebook's dark theme works too.
STYLE = """
.alsys { line-height: 1.45; overflow-wrap: anywhere }
.alsys h3 { font-size: 1.05em; font-weight: bold !important; margin: 0.9em 0 0.2em }
.alsys p { margin: 0.3em 0 }
.alsys table { border-collapse: collapse; margin: 0.3em 0 !important;
  table-layout: auto !important }
.alsys table th, .alsys table td { text-align: left !important; vertical-align: top !important;
  padding: 2px 18px 2px 4px !important; border-bottom: 1px solid #8884 !important }
.alsys table th, .alsys table td:first-child { overflow-wrap: normal }
.alsys pre { white-space: pre-wrap; margin: 0 !important; max-height: 14em; overflow: auto }
.alsys a { color: #2a86c4; text-decoration: underline }
.alsys .banner { border-left: 5px solid #0072B2; background: #0072B218; padding: 6px 12px }
.alsys .banner.good { border-color: #009E73; background: #009E7318 }
.alsys .banner.unsure { border-color: #E69F00; background: #E69F0022 }
.alsys .banner.bad { border-color: #D55E00; background: #D55E0022 }
.alsys .answer { font-size: 1.25em }
"""


class Markup(str):
    """Text that is already HTML."""


def join(parts: Iterable[object]) -> Markup:
    """Return the parts one after another, escaped unless they are markup."""
    return Markup(
        "".join(p if isinstance(p, Markup) else html.escape(printable(str(p))) for p in parts)
    )


def tag(name: str, *parts: object, **attributes: str) -> Markup:
    """Return an element; an attribute's name may end in an underscore."""
    settings = "".join(f' {k.rstrip("_")}="{html.escape(v)}"' for k, v in attributes.items())
    return Markup(f"<{name}{settings}>" + ("" if name == "img" else f"{join(parts)}</{name}>"))


def table(title: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> Markup:
    """Return a table under a heading, or nothing if it has no rows."""
    body = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    head = tag("tr", *(tag("th", cell) for cell in header))
    return join([tag("h3", title) if title else "", tag("table", head, *body)] if body else [])


def block(*parts: object) -> Markup:
    """Return a styled piece for a notebook, in which MathJax leaves dollar signs alone."""
    classes = "alsys tex2jax_ignore mathjax_ignore"
    return join([tag("style", Markup(STYLE)), tag("div", *parts, class_=classes)])
