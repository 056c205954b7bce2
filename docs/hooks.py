"""MkDocs hooks, which let the same Markdown serve the built manual and a viewer of the repository."""

from __future__ import annotations

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert

_LINK = re.compile(r"\[([^\]]+)\]\((\.\./[^)#]*)[^)]*\)")
_INLINE = re.compile(r'<span class="arithmatex">\\\((.*?)\\\)</span>', re.DOTALL)
_DISPLAYED = re.compile(r'<div class="arithmatex">\\\[(.*?)(?:\\tag\{([^}]*)\}\s*)?\\\]</div>', re.DOTALL)


def on_page_markdown(markdown: str, page: Any, config: Any, **_: Any) -> str:
    """A link to a file of the repository becomes plain text, since the site holds only the manual."""
    folder = Path(page.file.abs_src_path).parent

    def kept(link: re.Match[str]) -> str:
        target = (folder / link[2]).resolve()
        # A broken link stays, for MkDocs to report.
        return link[1] if target.exists() and not target.is_relative_to(config.docs_dir) else link[0]

    return _LINK.sub(kept, markdown)


def on_page_content(content: str, **_: Any) -> str:
    """LaTeX becomes MathML, which a browser draws without a script."""

    def displayed(found: re.Match[str]) -> str:
        number = f"<span>({found[2]})</span>" if found[2] else ""
        return f'<div class="equation">{convert(html.unescape(found[1]), display="block")}{number}</div>'

    return _INLINE.sub(lambda found: convert(html.unescape(found[1])), _DISPLAYED.sub(displayed, content))
