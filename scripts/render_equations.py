"""A MkDocs hook that turns the manual's LaTeX into MathML, which browsers draw with no script or network."""

from __future__ import annotations

import html
import re

from latex2mathml.converter import convert

# As pymdownx.arithmatex marks an equation: a div for one on its own line, and a span for one in a sentence.
EQUATION = re.compile(r'<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>', re.DOTALL)


def on_page_content(page_html: str, **_: object) -> str:
    return EQUATION.sub(_as_mathml, page_html)


def _as_mathml(equation: re.Match[str]) -> str:
    tag, latex = equation.groups()
    mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
    return f'<{tag} class="arithmatex">{mathml}</{tag}>'
