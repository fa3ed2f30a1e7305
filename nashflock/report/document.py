"""The frame and the style of the report's page."""

from xml.etree.ElementTree import Element

from nashflock_games.markup import as_html, tag

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #22272e; background: white; margin: 0; }
main { max-width: 66rem; margin: 0 auto; padding: 1.5rem 1rem 4rem; }
h1 { font-size: 1.7rem; line-height: 1.25; margin: 0 0 .3rem; }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .4rem; padding-top: 1rem; border-top: 1px solid #dde1e6; }
h1, p, td, dd { overflow-wrap: anywhere; }
p { margin: .4rem 0; }
.note { color: #57606a; font-size: .92rem; }
.warning, pre { background: #fff4e8; border-left: 3px solid #d55e00; padding: .5rem .8rem; }
.verdict { border-left: 3px solid #d55e00; background: #f2f5f8; padding: .5rem .8rem; font-weight: 600; }
.verdict.close { border-color: #009e73; }
.verdict.rough { border-color: #e69f00; }
pre { white-space: pre-wrap; overflow-wrap: anywhere; font-size: .85rem; }
dl { display: flex; flex-wrap: wrap; gap: .7rem; margin: 1rem 0; }
dl div { background: #f2f5f8; border-radius: 6px; padding: .6rem 1rem; }
dt { color: #57606a; font-size: .85rem; }
dd { margin: 0; font-size: 1.25rem; font-weight: 600; }
dd.note { font-size: .85rem; font-weight: 400; max-width: 15rem; }
img { display: block; max-width: 100%; margin: .6rem 0; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums; margin: .5rem 0; }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.4rem .25rem 0; border-bottom: 1px solid #eaedf0; }
th { color: #57606a; font-weight: 600; }
td { min-width: 4.5em; }
summary { cursor: pointer; color: #0072b2; margin: .5rem 0; }
"""
# A second defence: whatever a page holds, a browser runs nothing and fetches nothing for it.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def document(title: str, *children: Element) -> bytes:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", _STYLE),
    )
    page = tag("html", head, tag("body", tag("main", *children)), lang="en")
    return f"<!doctype html>\n{as_html(page)}\n".encode(errors="replace")
