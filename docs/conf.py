"""Sphinx's settings, for `make docs`.

The pages are plain Markdown, so that they read well in the repository. Whatever only the site needs
is added here: the navigation, a page for each public name, and links to those pages.
"""

import importlib
import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import mccore

project = "mcpy"
release = mccore.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "py:obj"
smartquotes_action = "D"  # Dashes only: docstrings quote strings that the reader has to type.

autodoc_typehints = "none"  # The docstrings give the types, and annotations name internal modules.
autosummary_generate = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False  # This keeps "rate, div : float" as one entry.
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"mcpy {release}"
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False

MODULES = ["mcpy", "mcpy.analytic", "mcpy.plot", "mcpy.reference", "mccore"]
GENERATED = Path(__file__).parent / "generated"


def public_objects(module_name: str) -> dict[str, object]:
    """Return the classes and functions in a module's ``__all__``, by their public names."""
    module = importlib.import_module(module_name)
    members = {f"{module_name}.{name}": getattr(module, name) for name in sorted(module.__all__)}
    return {name: member for name, member in members.items() if callable(member)}


PUBLIC = {name: each for module in MODULES for name, each in public_objects(module).items()}


def heading(title: str, underline: str = "=") -> str:
    return f"{title}\n{underline * len(title)}\n\n"


def directive(name: str, lines: list[str], option: str = "", argument: str = "") -> str:
    body = "".join(f"   {line}\n" for line in lines)
    return f".. {name}:: {argument}\n   {option}\n\n{body}\n"


def page_of(name: str) -> str:
    """Return an object's page. Some file systems cannot tell mcpy.Fit from mcpy.fit."""
    return f"{'classes' if inspect.isclass(PUBLIC[name]) else 'functions'}/{name}"


def member_directive(member: object) -> str | None:
    if isinstance(member, property):
        return "autoproperty"
    if inspect.isgetsetdescriptor(member):  # a compiled class's property
        return "autoattribute"
    return "automethod" if inspect.isroutine(member) else None


def object_page(name: str) -> str:
    module, _, short_name = name.rpartition(".")
    text = f"{heading(name)}.. currentmodule:: {module}\n\n"
    if not inspect.isclass(PUBLIC[name]):
        return f"{text}.. autofunction:: {short_name}\n"
    # The docstring lists the fields, and a named tuple's `count` and `index` are of no interest.
    members = [
        f".. {kind}:: {member_name}"
        for member_name, member in inspect.getmembers(PUBLIC[name])
        if not member_name.startswith("_") and not hasattr(tuple, member_name)
        if (kind := member_directive(member)) and member.__doc__
    ]
    return text + directive("autoclass", members, argument=short_name)


def module_page(module: str) -> str:
    names = list(public_objects(module))
    classes = [name for name in names if inspect.isclass(PUBLIC[name])]
    functions = [name for name in names if name not in classes]
    text = f"{heading(module)}.. automodule:: {module}\n\n"
    for title, group in (("Functions", functions), ("Classes", classes)):
        if group:
            short_names = [name.rpartition(".")[2] for name in group]
            text += heading(title, "-") + directive("autosummary", short_names, ":nosignatures:")
    return text + directive("toctree", [page_of(name) for name in functions + classes], ":hidden:")


def write_api_pages(app: Sphinx) -> None:
    pages = {module: module_page(module) for module in MODULES}
    pages |= {page_of(name): object_page(name) for name in PUBLIC}
    shutil.rmtree(GENERATED, ignore_errors=True)
    for page, text in pages.items():
        path = GENERATED / f"{page}.rst"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")


def toctree(pages: list[str], *options: str) -> str:
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the index's tables into the sidebar, and put the generated pages under api.md."""
    if page == "index":
        for section in source[0].split("\n## ")[1:]:
            pages = re.findall(r"^\| \[.*?\]\(([\w-]+)\.md\)", section, re.MULTILINE)
            source[0] += toctree(pages, ":hidden:", f":caption: {section.splitlines()[0]}")
    elif page == "api":
        pages = [f"{GENERATED.name}/{module}" for module in MODULES]
        source[0] += "\n## Every name, by module\n" + toctree(pages, ":maxdepth: 1")


def link_public_names(app: Sphinx, doctree: nodes.document) -> None:
    """Link code such as `mcpy.price`, `analytic.price` and `Heston` to its page.

    A bare `price` or `fit` is left alone, because it may be a command or a column.
    """
    for literal in list(doctree.findall(nodes.literal)):
        text, parent = literal.astext(), literal.parent
        name = text if text in PUBLIC else f"mcpy.{text}"
        is_linked = isinstance(parent, nodes.reference | addnodes.pending_xref | nodes.title)
        if name in PUBLIC and not is_linked and ("." in text or text[0].isupper()):
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=name)
            parent.replace(literal, link)
            link += literal


def hide_private_parameters(
    app: Sphinx, what: str, name: str, obj: object, options: object, signature: str, returns: str
) -> tuple[str, str] | None:
    return (re.sub(r", _\w+=(\(\)|[^,)]*)", "", signature), returns) if signature else None


def keep_colons_in_properties(
    app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]
) -> None:
    """Napoleon takes the words before a colon for a property's type, so give it an empty one."""
    if what == "property" and lines and ": " in lines[0]:
        lines[0] = f": {lines[0]}"


def keep_numpys_label_as_text(
    app: Sphinx, env: object, link: addnodes.pending_xref, text: nodes.Element
) -> nodes.Element | None:
    """MT19937 inherits the docstring of `spawn`, which cites a section of NumPy's manual."""
    return text if link["reftarget"] == "seedsequence-spawn" else None


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_api_pages)
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", link_public_names)
    app.connect("missing-reference", keep_numpys_label_as_text)
    app.connect("autodoc-process-signature", hide_private_parameters)
    app.connect("autodoc-process-docstring", keep_colons_in_properties, priority=400)
