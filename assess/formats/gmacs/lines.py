"""The lines of GMACS's parameters."""

from dataclasses import dataclass, field

from assess.formats.word_stream import WordStream

UNIFORM, NORMAL, LOGNORMAL, BETA, GAMMA = range(5)


@dataclass
class Line:
    """One parameter: its start, bounds, prior and phase, and how it varies in time."""

    name: str
    value: float
    low: float
    high: float
    prior: int
    prior_values: tuple[float, float]
    phase: int
    group: int = 0
    """The number of its group of blocks, or 0."""
    is_relative: bool = False
    """Whether this block multiplies its base by exp(value), and does not replace it."""
    blocks: list["Line"] = field(default_factory=list)
    deviation_type: int = 0
    deviation_group: int = 0
    deviation_sd: float = 0.0
    deviations: list[float] = field(default_factory=list)


def short_line(file: WordStream, name: str, phase_first: bool = False) -> Line:
    """Read a start, two bounds, a prior and a phase. Before 2.20.32, some lines have the `phase_first`."""
    began_line = file.fresh_line()
    value, low, high = (file.number(f"{name}: {what}") for what in ("start", "lower bound", "upper bound"))
    phase = file.whole(f"{name}: phase", -1000, 1000) if phase_first else 0
    prior = file.code(f"prior of {name}, type", range(5))
    values = file.number(f"{name}: prior"), file.number(f"{name}: prior")
    phase = phase if phase_first else file.whole(f"{name}: phase", -1000, 1000)
    if phase_first:
        file.note_row(name, began_line)
    return Line(name=name, value=value, low=low, high=high, prior=prior, prior_values=values, phase=phase)


def links(file: WordStream, name: str, n_groups: int) -> tuple[int, int, float]:
    """Read a parameter's environmental link, which is refused, and the type, group and SD of its deviations."""
    link, _ = file.whole(f"{name}: environmental link", 0, 9), file.whole(f"{name}: environmental variable", 0, 1000)
    file.findings.refuse(link, f"an environmental link of {name}")
    kind, group = file.whole(f"{name}: deviation type", 0, 2), file.whole(f"{name}: deviation group", 0, n_groups)
    return kind, group, file.number(f"{name}: deviation SD", 0)


def long_line(file: WordStream, name: str, n_groups: int) -> Line:
    """Read a short line, followed by its group of blocks and its deviations."""
    began_line, line = file.fresh_line(), short_line(file, name)
    line.group, _ = file.whole(f"{name}: block group", 0, n_groups), file.whole(f"{name}: block form", 0, 9)
    line.deviation_type, line.deviation_group, line.deviation_sd = links(file, name, n_groups)
    file.note_row(name, began_line)
    return line


def family(file: WordStream, name: str, count: int, groups: list[list[tuple[int, int]]]) -> list[Line]:
    """Read the long lines of one curve, and then the lines of their blocks."""
    lines = [long_line(file, f"{name} {i + 1}", len(groups)) for i in range(count)]
    for line in (line for line in lines if line.group):
        for first, _ in groups[line.group - 1]:
            block = short_line(file, f"{line.name} from {first}")
            block.is_relative = bool(file.whole(f"{block.name}: relative flag", 0, 1))
            line.blocks.append(block)
    return lines


def with_blocks(lines: list[Line]) -> list[Line]:
    """Return a family's lines followed by those of their blocks, which is the order of the par file."""
    return lines + [block for line in lines for block in line.blocks]
