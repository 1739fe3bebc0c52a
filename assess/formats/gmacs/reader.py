"""A GMACS model, from its gmacs.dat, as the keys of a model file."""

from itertools import product
from pathlib import Path

from assess.errors import WARNING, InputError, spans
from assess.formats.gmacs import components
from assess.formats.gmacs.biology import Biology
from assess.formats.gmacs.control_file import ControlFile
from assess.formats.gmacs.curves import Curves
from assess.formats.gmacs.data_file import DataFile
from assess.formats.gmacs.fleets import Fleet, fishing_seasons, seasonal_name
from assess.formats.gmacs.parameters import Parameters
from assess.formats.gmacs.recruitment import Recruitment
from assess.formats.gmacs.run_files import (
    MAIN_FILE,
    MainFile,
    Projection,
    estimates_beside,
    read_main_file,
    read_projection,
)
from assess.formats.gmacs.surveys import Surveys
from assess.formats.text import file_named
from assess.formats.unused_files import unused_file_notes
from assess.formats.word_stream import Findings
from assess.model.filed_forecast import CrabKeys
from assess.model.spec.document import Keys, validate

_DATA_LAYOUTS, _CONTROL_LAYOUTS = (34, 37), (33, 32, 31)
"""A release of 2.20 that has each layout of the file, in the order in which they are tried. 33 stands for 32b."""
_DECISIVE = 10.0
"""A control file's starts may be far from the estimates, so an optimum that is this much better replaces theirs."""


def main_file_of(path: Path) -> Path | None:
    """Return the gmacs.dat that a path names, or that a folder holds, or None."""
    if path.is_dir():
        return file_named(path, MAIN_FILE)
    return path if path.name.lower() == MAIN_FILE else None


def read_gmacs(path: Path) -> Keys:
    """Read a GMACS model, and return the keys of a model file.

    The options that yearclass does not support are refused together, in one message.
    """
    main, data, control = _read_files(path)
    findings = control.file.findings
    try:
        projection = read_projection(main.projection, findings, data)
        findings.reading = None
        content = _translate(path, main, data, control, projection)
    except (InputError, LookupError):
        findings.raise_any(unfinished=True)
        raise
    findings.raise_any()
    return content


def _read_files(path: Path) -> tuple[MainFile, DataFile, ControlFile]:
    """Read the files in the first layout that they fit. If none does, report the fault of the nearest fit."""
    faults: list[tuple[tuple[int, int], Findings, InputError]] = []
    for data_layout, control_layout in product(_DATA_LAYOUTS, _CONTROL_LAYOUTS):
        findings, files_read = Findings(path), 0
        main = read_main_file(path, findings)
        try:
            data, files_read = DataFile(main.data, findings, data_layout), 1
            return main, data, ControlFile(main.control, findings, data, control_layout)
        except InputError as fault:
            faults.append(((files_read, findings.reading.line if findings.reading else 0), findings, fault))
    _, findings, furthest = max(faults, key=lambda fault: fault[0])
    findings.raise_any(unfinished=True)
    raise furthest


def _translate(path: Path, main: MainFile, data: DataFile, control: ControlFile, projection: Projection) -> Keys:
    """Build the model-file keys of the files that have been read."""
    findings, seasons = control.file.findings, fishing_seasons(data)
    findings.refuse(len(set(data.fleets)) < len(data.fleets), "two fleets with one name")
    findings.refuse(
        all(held for held, fished in zip(projection.is_held, seasons) if fished),
        "a projection file that holds every fleet",
    )
    par = None if findings.refused else estimates_beside(path)
    parameters = Parameters(data, control, main.last_phase, par)
    names = [seasonal_name(name, min(fished, default=0), fished) for name, fished in zip(data.fleets, seasons)]
    curves, fleets = Curves(data, control, parameters, names), dict[str, Keys]()
    for number in (number for number, fished in enumerate(seasons) if fished):
        fleets |= Fleet(data, control, parameters, curves, number).keys(projection.is_held[number])
    surveys = Surveys(data, control, parameters, curves, names)
    for name, composition in surveys.of_fleets:
        fleets[name].setdefault("composition", []).append(composition)
    biology, recruitment = Biology(data, control, parameters), Recruitment(data, control, parameters)
    growth, (first, last) = biology.growth(names), parameters.years[[0, -1]].tolist()
    surveys.add_holders({number for number, name in enumerate(names) if name == growth.get("recaptured_by")})
    content = {
        "name": main.stock,
        "years": [first, last],
        "survey_only_years": [last, last] if last > data.years[-1] else None,
        "sizes": {"edges": data.edges.tolist()},
        "sexes": data.sexes,
        "seasons": data.seasons,
        "stages": biology.stages(),
        "estimate": main.last_phase > 0,
        "optimum": "nearest",
        "nearest_within": None if par else _DECISIVE,
        "biology": biology.keys(),
        "growth": growth,
        "recruitment": recruitment.keys(),
        "initial": recruitment.initial(),
        "fleets": fleets,
        "surveys": surveys.surveys,
        "report": {"spr": [percent for percent in [round(100 * projection.target)] if 0 < percent < 100]},
        "reference_points": {
            "recruitment": projection.recruitment_years,
            "biology_years": projection.mortality_years,
            "selectivity_years": projection.selectivity_years,
        },
        "forecast": _forecast(projection, data, biology),
        "extra_terms": [components.NAME],
    }
    parameters.note_unused()
    constants = {name: float(value) for name, value in parameters.constants.items() if value}
    content |= {"parameters": parameters.shared, "penalties": parameters.penalties, "objective_constants": constants}
    read = [path, main.data, main.control, main.projection, *([par.path] if par else [])]
    return content | {
        "notes": [
            *_notes(data, control, par.path if par else None),
            *findings.notes,
            *unused_file_notes([path.parent], read),
        ]
    }


def _forecast(projection: Projection, data: DataFile, biology: Biology) -> Keys:
    """Return the `[forecast]` section. Settings that it cannot take stop only `--as-filed`."""
    years = ("recruitment_years", "f_years", "mortality_years", "season_years", "selectivity_years", "growth_year")
    keys = {key: getattr(projection, key) for key in ("tier", "alpha", "beta", "buffer", *years)}
    keys |= {"gamma": projection.gamma, "mortality": biology.first_m()} if projection.tier == 4 else {}
    keys |= {"spr": projection.target} if projection.tier == 3 else {}
    keys["fisheries"] = {
        name: [seasonal_name(name, season, seasons) for season in seasons]
        for name, seasons in zip(data.fleets, fishing_seasons(data))
        if len(seasons) > 1
    }
    try:
        validate(CrabKeys, keys, "the projection file")
    except InputError as fault:
        return {"unsupported": [str(fault)]}
    return {"crab": keys}


def _notes(data: DataFile, control: ControlFile, par: Path | None) -> list[str]:
    """Return the notes on how the model's SSB, F and starts relate to GMACS's."""
    notes = [
        "SSB is mature male biomass. The reported F is that of the crab which die, in the class most fished: GMACS's "
        "is that of capture. Units are the files' own."
        if control.male_weight == 1
        else "SSB is GMACS's mature biomass of both sexes. Units are the files' own."
    ]
    notes += [
        "The fit's reference points and forecasts take growth, weight and the seasons from the projection file's years "
        "of M, and F from its years of selectivity. `forecast --as-filed` gives each its own."
    ]
    if outside := sorted({row.year for rows in data.catches for row in rows} - set(data.years.tolist())):
        notes += [f"{WARNING}The catches of {spans(outside)} are outside the years, and are not scored."]
    notes += [f"The values of {par.name} replace the control file's. Remove it to start from those."] if par else []
    notes += ["The files have the layout of 2.20.35 or later, so 2.20.37 is followed."] * data.is_recent
    return notes + ["The control file has the layout of 2.20.31 or earlier, which is followed."] * (control.layout < 32)
