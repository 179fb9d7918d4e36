"""A hook of mkdocs: turn `math` blocks into MathML, so that the manual needs no script and no network."""

import re
from typing import Any

from latex2mathml.converter import convert


def on_page_markdown(markdown: str, **_: Any) -> str:
    def block(found: re.Match[str]) -> str:
        return f'<div style="overflow-x: auto; margin-bottom: 1em">{convert(found[1], display="block")}</div>'

    return re.sub(r"^```math\n(.*?)\n```$", block, markdown, flags=re.DOTALL | re.MULTILINE)
