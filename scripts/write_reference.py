"""Write the manual's reference pages from the source: python scripts/write_reference.py

They are docs/python.md and docs/commands.md. A test fails if either is out of date.
"""

import inspect
import re
import textwrap
from pathlib import Path

import typer
from sphinx.pycode import ModuleAnalyzer

import assess
import mse
from yearclass.cli import app

DOCS = Path(__file__).resolve().parents[1] / "docs"
MADE = "<!-- scripts/write_reference.py writes this page from the source. Change the source, and run that. -->"
OF_A_STOCK = (
    "timeseries parameters checks reference_points reference_intervals status numbers fishing_mortality fleets "
    "abundance model dataset"
)
MEMBERS = {
    "assess.Model": "names",
    "assess.Fit": f"{OF_A_STOCK} objective",
    "assess.Posterior": f"{OF_A_STOCK} to_arviz",
    "assess.Forecast": "timeseries catch_options fleets fit advice_table benchmarks",
    "assess.StochasticPoints": "points table profiles curve_fits curves history",
    "assess.Comparison": "table timeseries runs",
    "assess.Diagnostics": "fit tables",
    "assess.CpueIndex": "index variances selection residuals",
    "assess.Differentiable": (
        "parameters labels data priors objective marginal predict simulate fit numpyro_model posterior"
    ),
    "mse.Results": "performance statistics risks medians headline kobe told rebuilding choices dataset",
    "mse.Tuned": "parameters performance frontier history procedures",
    "mse.Advised": "quota working data circumstances",
}
"""The attributes that are public. Others may change between releases, even if their names have no underscore."""
PYTHON = """# The Python interface

{made}

These names are public, and keep working in later releases. Other modules may change.

```python
import assess

fit = assess.fit("demo", changes={{"biology.natural_mortality": 0.25}})
print(fit.converged, fit.timeseries[["year", "ssb"]].tail(1))
fit.save("fit")
```

- Every result prints an account of itself, shows itself in a notebook, and has `converged`, `summary` and `save(folder, report=True)`. A result that has not converged is returned, and not raised, so check `converged`.
- Tables are DataFrames, `dataset` is an xarray Dataset, and a plot is a matplotlib figure.
- `changes` is [`--set`](advice.md#changing-a-key), wherever an input is read.
- [Arrays, Series, DataFrames and results](tables.md#in-python) stand for lists, tables and files.
- [Your own functions](extending.md) lists what `View` and `Run` hold.
"""  # noqa: E501
COMMANDS = """# Commands

{made}

```sh
yearclass fit demo --set biology.natural_mortality=0.25 --out fit
```

A command prints its answer, then each warning once, and then what it assumed. [Files](files.md) says what each one writes, and gives the exit statuses.
`python -m yearclass` is the same as `yearclass`. These options mean the same wherever they are taken:

{shared}
"""  # noqa: E501
SHARED = ("--set", "--out", "--seed", "--no-report")


def prose(text):
    """Keep Markdown from reading a docstring's brackets and stars, apart from those in code."""
    pieces = re.split(r"(`[^`]*`)", " ".join(text.split()))
    return "".join(p if p.startswith("`") else re.sub(r"([*<\[|])", r"\\\1", p) for p in pieces)


def described(docstring):
    """Return a docstring as Markdown. Its arguments become a list, and its example is left to the tutorials."""
    paragraphs = []
    for paragraph in inspect.cleandoc(docstring).split("\n\n"):
        heading, _, body = paragraph.partition("\n")
        if heading == "Args:":
            arguments = (entry.split(": ", 1) for entry in re.split(r"\n(?=\S)", textwrap.dedent(body)))
            paragraphs.append("\n".join(f"- `{name}`: {prose(about)}" for name, about in arguments))
        elif heading != "Example:":
            paragraphs.append(prose(paragraph))
    return "\n\n".join(paragraphs)


def signature(function):
    """Return how a function is called, without its annotations."""
    whole = inspect.signature(function)
    kept = [p.replace(annotation=p.empty) for name, p in whole.parameters.items() if name != "self"]
    return str(whole.replace(parameters=kept, return_annotation=whole.empty))


def first_sentence(docstring):
    sentence = inspect.cleandoc(docstring).split("\n\n")[0].removeprefix("Return ")
    return prose(sentence[0].upper() + sentence[1:])


def member_row(kind, name):
    """Return the row of a method, a property or an attribute."""
    member = inspect.getattr_static(kind, name, None)
    if inspect.isfunction(member):
        return f"| `{name}{signature(member)}` | {first_sentence(member.__doc__)} |"
    for base in kind.__mro__[:-1] if member is None else ():
        if lines := ModuleAnalyzer.for_module(base.__module__).find_attr_docs().get((base.__name__, name)):
            return f"| `{name}` | {first_sentence(chr(10).join(lines))} |"
    if member is None or not member.__doc__:
        raise SystemExit(f"{kind.__name__}.{name} has no docstring.")
    return f"| `{name}` | {first_sentence(member.__doc__)} |"


def entry(module, name):
    """Return the section of one function or class."""
    public, whole = getattr(module, name), f"{module.__name__}.{name}"
    pieces = [f"### `{whole}`"]
    if inspect.isfunction(public) or name == "Differentiable":
        pieces.append(f"```text\n{textwrap.fill(whole + signature(public), 100, subsequent_indent='    ')}\n```")
    pieces.append(described(public.__doc__))
    if rows := [member_row(public, member) for member in MEMBERS.get(whole, "").split()]:
        pieces.append("\n".join(["| Name | Gives |", "|---|---|", *rows]))
    return "\n\n".join(pieces)


def python_page():
    sections = [PYTHON.format(made=MADE).rstrip()]
    for module in (assess, mse):
        names = sorted((name for name in module.__all__ if name != "plots"), key=lambda name: (name[0].isupper(), name))
        plots = {name: getattr(module.plots, name) for name in module.plots.__all__}
        rows = [f"| `{name}{signature(plot)}` | {first_sentence(plot.__doc__)} |" for name, plot in plots.items()]
        sections += [f"## `{module.__name__}`", *(entry(module, name) for name in names)]
        sections += [f"## `{module.__name__}.plots`", "\n".join(["| Function | Does |", "|---|---|", *rows])]
    return "\n\n".join(sections) + "\n"


def option_table(options):
    """Return the table of some arguments and options."""
    rows = []
    for option in options:
        words = [option.opts[0], option.metavar] if option.param_type_name == "option" else [option.metavar]
        default = "" if option.default in (None, False, "", ()) or option.opts[0] == "--out" else option.default
        usage = " ".join(filter(None, words)).replace("|", " or ")
        rows.append(f"| `{usage}` | {default} | {prose(option.help or '')} |")
    return "\n".join(["| Argument | Default | Meaning |", "|---|---|---|", *rows])


def commands_page():
    commands = typer.main.get_command(app).commands
    sections = [
        COMMANDS.format(made=MADE, shared=option_table(p for p in commands["fit"].params if p.opts[0] in SHARED))
    ]
    for name, command in commands.items():
        own = [p for p in command.params if p.opts[0] not in SHARED]
        shared = ", ".join(f"`{p.opts[0]}`" for p in command.params if p.opts[0] in SHARED)
        about = prose(command.help) + (f" It also takes {shared}." if shared else "")
        sections += [f"## `yearclass {name}`", about, *([option_table(own)] if own else [])]
    return "\n\n".join(section.rstrip() for section in sections) + "\n"


PAGES = {"python.md": python_page, "commands.md": commands_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (DOCS / file).write_text(page(), encoding="utf-8")
