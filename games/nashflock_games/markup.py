"""HTML built as a tree, so that text from a game, a setting or a worker can only ever be text."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, tostring


def tag(name: str, /, *children: Element | str, kind: str | None = None, **attributes: str) -> Element:
    """`kind` is the CSS class. An element holds either text or elements."""
    element = Element(name, attributes | ({"class": kind} if kind else {}))
    element.text = "".join(child for child in children if isinstance(child, str))
    element.extend([child for child in children if not isinstance(child, str)])
    return element


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Element:
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings)))
    body = tag("tbody", *(tag("tr", *(tag("td", str(cell)) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), kind="scroll")


def folded(summary: str, *children: Element) -> Element:
    return tag("details", tag("summary", summary), *children)


def as_html(element: Element) -> str:
    return tostring(element, encoding="unicode", method="html")


def fragment(*children: Element) -> str:
    """For a notebook. The classes keep it from reading what stands between two dollar signs as a formula."""
    whole = tag("div", *children, kind="tex2jax_ignore mathjax_ignore")
    for cell in (*whole.iter("td"), *whole.iter("th")):
        cell.set("style", "text-align: left; white-space: pre-wrap")
    return as_html(whole)
