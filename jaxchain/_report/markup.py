"""HTML from plain text. Every function escapes what it is given, unless that is `Html` already."""

import html
from collections.abc import Iterable, Sequence
from urllib.parse import quote


class Html(str):
    __slots__ = ()


def joined(parts: Iterable[str], between: str = "") -> Html:
    return Html(between.join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, /, *content: str, **attributes: str) -> Html:
    """An attribute may end in `_`, as `class_` must."""
    opening = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{opening}>" + ("" if name in ("img", "meta") else f"{joined(content)}</{name}>"))


def link(file: str, text: str) -> Html:
    return tag("a", text, href=quote(file))


def table(titles: Sequence[str], rows: Iterable[Sequence[str]], numeric: Sequence[bool] = ()) -> Html:
    def row(cell: str, cells: Sequence[str]) -> Html:
        kinds = ({"class_": "number"} if i < len(numeric) and numeric[i] else {} for i in range(len(cells)))
        return tag("tr", *(tag(cell, text, **kind) for text, kind in zip(cells, kinds, strict=True)))

    whole = tag("table", tag("thead", row("th", titles)), tag("tbody", *(row("td", cells) for cells in rows)))
    return tag("div", whole, class_="wide")
