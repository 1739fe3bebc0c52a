"""Build the manual as a site that needs no network: sphinx-build --fail-on-warning docs site

The README is its first page, and the README's tables of pages give its contents. Equations become MathML, which
browsers typeset by themselves. A broken link is a warning.
"""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "yearclass"
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
nitpicky = True
html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["style"], ["manual.css"]
README = Path(__file__).parents[1] / "README.md"


def first_page(app, name, source):
    """Put the README in place of index.md, with a tree of contents for each of the manual's headings."""
    if name != "index":
        return
    app.env.note_dependency(README)
    text = re.sub(r"\]\((?!#|\w+:)", "](../", README.read_text(encoding="utf-8")).replace("](../docs/", "](")
    for heading, table in re.findall(r"(?ms)^### ([^\n]+)\n(.*?)(?=^#|\Z)", text.partition("## Manual")[2]):
        pages = "\n".join(dict.fromkeys(re.findall(r"\]\(([\w-]+)\.md\)", table)))
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{pages}\n```\n"
    source[0] = text


def inline_equation(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def displayed_equations(writer, node):
    """Typeset each line of a block, or of its `gathered` environment, as an equation of its own."""
    lines = re.sub(r"\\(begin|end)\{gathered\}", "", node.astext()).split("\\\\\n")
    writer.body += ['<div class="equations">', *(convert(line.strip(), display="block") for line in lines), "</div>"]
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", first_page)
    app.add_html_math_renderer("mathml", (inline_equation, None), (displayed_equations, None))
