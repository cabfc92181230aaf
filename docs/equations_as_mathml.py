"""A hook of MkDocs that renders the blocks marked `math`, so that a page needs no network."""

import re

from latex2mathml.converter import convert


def on_page_markdown(markdown: str, **_: object) -> str:
    def rendered(block: re.Match[str]) -> str:
        lines = (line.removesuffix(r"\\") for line in block[1].splitlines())
        return f'<div class="equations">{"".join(convert(x, display="block") for x in lines)}</div>'

    return re.sub(r"(?ms)^```math\n(.*?)^```", rendered, markdown)
