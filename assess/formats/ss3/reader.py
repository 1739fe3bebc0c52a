"""An SS3 model, from its starter file, as the keys of a model file."""

from pathlib import Path

import numpy as np

from assess.errors import InputError
from assess.formats.ss3 import scale
from assess.formats.ss3.biology import SS3Biology
from assess.formats.ss3.catches import hybrid_iterations, initial
from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.dispersal import Dispersal
from assess.formats.ss3.f_parameters import FParameters
from assess.formats.ss3.forecast_file import filed_forecast
from assess.formats.ss3.gears import Gears
from assess.formats.ss3.parameters import SS3Parameters
from assess.formats.ss3.recruitment import Recruitment
from assess.formats.ss3.regimes import Regimes
from assess.formats.ss3.rows import check_rows
from assess.formats.ss3.run_files import Estimates, Starter, Weights, beside, read_forecast, read_starter
from assess.formats.ss3.stream import LAYOUTS, Findings
from assess.formats.ss3.tags import tag_keys
from assess.formats.unused_files import unused_file_notes
from assess.model.spec.document import Keys, Table

_NOTE = "SS3's soft bounds and jitter are not used. Reference points rest on the curve's own recruitment, and F is {}."
_AS_FILED = " `forecast --as-filed` gives SS3's own benchmarks and forecast."


def starter_of(path: Path) -> Path | None:
    """Return the SS3 starter file that a path names, or that a folder holds, or None."""
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    return next(
        (file for file in files if file.stem.lower() == "starter" and file.suffix.lower() in (".ss", ".ss_new")), None
    )


def read_ss3(path: Path, from_par: bool = False) -> Keys:
    """Read an SS3 model from its starter file, and return the keys of a model file.

    The options that yearclass does not support are refused together, in one message. Files that do not fit the latest
    layout are tried in the earlier ones. With `from_par`, the starts are SS3's estimates, whatever the starter says.
    """
    faults = []
    for layout in LAYOUTS:
        findings = Findings(path, layout)
        try:
            return _in_one_layout(path, findings, from_par)
        except InputError as fault:
            if findings.is_read:
                raise
            faults.append(fault)
    raise faults[0]


def _in_one_layout(path: Path, findings: Findings, from_par: bool) -> Keys:
    """Translate the files. If that stops at an option which is not supported, refuse all such options."""
    try:
        content = _translate(path, findings, from_par)
    except (InputError, LookupError):
        findings.raise_any(unfinished=True)
        raise
    findings.raise_any()
    return content


def _translate(path: Path, findings: Findings, from_par: bool) -> Keys:
    """Read all of a model's SS3 files and build its model-file keys, with any refusals gathered in `findings`."""
    starter = read_starter(path, findings)
    starter = starter._replace(from_par=starter.from_par or from_par)
    findings.refuse(starter.peel, "a retrospective year in the starter file (use `diagnose --retro`)")
    data = DataFile(starter.data, findings)
    control = ControlFile(starter.control, findings, data)
    forecast = read_forecast(forecast_path := beside(path, "forecast.ss"), findings)
    findings.is_read = True
    findings.note(
        findings.layout < LAYOUTS[0], f"The files have the layout of SS3 3.30.{findings.layout:02d} or earlier."
    )
    parameters = SS3Parameters(starter, data, control, forecast)
    findings.refuse(
        not control.log_sd and _estimates_a_spread(data, control, parameters), "an SD flag of 0 with an estimated SD"
    )
    par = Estimates(beside(path, "ss3.par", "ss.par")) if starter.from_par else None
    if par is not None and not findings.refused:
        parameters.take_estimates(par)
    weights = Weights(beside(path, "wtatage.ss"), findings, data) if control.empirical else None
    findings.reading = None
    findings.refuse(data.step < 1 and data.tags, "tags with seasons as years")
    findings.note(
        data.step < 1, f"Each year is a season of {12 * data.step:g} months, and M, K and F are for that time."
    )
    if not findings.refused:
        check_rows(data)
    f_ages = _f_ages(starter, data)
    biology, regimes = SS3Biology(data, control, parameters, weights), Regimes(data, control, parameters)
    f = FParameters(data, control, parameters, None if findings.refused else par)
    gears = Gears(data, control, parameters, weights, f)
    dispersal, recruitment = Dispersal(data, control, parameters), Recruitment(data, control, parameters, forecast, par)
    highest_f = control.max_f * (1.0 if control.f_method == 1 else data.step)
    content = {
        "name": path.resolve().parent.name,
        "years": data.years[[0, -1]].tolist(),
        "ages": [0, data.oldest],
        "sexes": data.sexes,
        **dispersal.seasons_and_areas(),
        "units": {"weight": "kg", "catch": "t"}
        if biology.spawning.counts_weight
        else {"ssb": "the model's unit of eggs"},
        "catch_equation": "mid_year" if control.f_method == 1 else "baranov",
        "max_f": highest_f if any(fleet.get("f_from_catch") for fleet in gears.fleets.values()) else None,
        "hybrid_iterations": hybrid_iterations(data, control),
        "estimate": starter.last_phase > 0,
        "optimum": "nearest",
        "biology": biology.by_age(),
        "recruitment": recruitment.keys(estimated=starter.last_phase > 0) | dispersal.recruits() | regimes.recruitment,
        "initial": initial(data, control, parameters, gears.seasonal_names) | regimes.initial,
        **gears.samples.ageing.keys(),
        "fleets": gears.fleets,
        "surveys": gears.surveys | _ballpark(f_ages, data, control, parameters),
        "tags": tag_keys(data, control, parameters, gears.names),
        "report": {"f_classes": f_ages, "spr": [p for p in [round(100 * forecast.spr_target)] if 0 < p < 100]},
        "reference_points": {"recruitment": "median"},
        "extra_terms": [scale.NAME, *([scale.REGIME] if regimes.is_penalised else []), *recruitment.extra_terms],
    }
    if weights is None or gears.need_lengths or len(control.lorenzen_ages):
        content |= {"sizes": {"edges": data.all_edges.tolist()}, "lengths": biology.lengths()}
    content["patterns"] = biology.patterns("lengths" in content)
    content |= {"parameters": parameters.shared, "objective_offset": parameters.constant_priors()}
    content["objective_constants"] = {name: value for name, value in parameters.constants.items() if value}
    content["forecast"] = filed_forecast(forecast_path, starter, data, control, gears.seasonal_names, weights)
    unfiled = {
        "seasons as years": data.step < 1,
        "autocorrelated recruitment": scale.AUTOCORRELATION in recruitment.extra_terms,
    }
    unfiled |= {"a regime or a curve that varies": regimes.act_in_the_years, "this old layout": findings.layout <= 4}
    content["forecast"]["unsupported"] += [what for what, is_used in unfiled.items() if is_used]
    read = [path, starter.data, starter.control, forecast_path, *(file.path for file in (par, weights) if file)]
    notes = [
        *_notes(starter, control, biology, not content["forecast"]["unsupported"]),
        *_version_notes(control),
        *findings.notes,
    ]
    return content | {"notes": notes + unused_file_notes([path.parent], read)}


def _f_ages(starter: Starter, data: DataFile) -> tuple[int, int] | None:
    """Return the ages of Fbar, if the starter gives any. SS3 resets one that is among the oldest two, or negative."""
    if starter.f_ages is None:
        return None
    most = max(data.oldest - 2, 0)
    first, last = (age if 0 <= age <= most else most for age in starter.f_ages)
    data.file.findings.note((first, last) != starter.f_ages, f"F is reported for ages {first} to {last}, as in SS3.")
    return first, last


def _version_notes(control: ControlFile) -> list[str]:
    """Return a note on each thing that the files' version of SS3 computed otherwise than 3.30.25."""
    lines = (*control.biology_lines, *control.catchability_lines, *control.selectivity_lines)
    differences = {
        "a sex offset on the double normal by size": control.version <= 18
        and any(pattern.code == 24 and pattern.offset in (3, 4) for pattern in control.size),
        "the equilibrium catch of a fleet with discards": control.version <= 21
        and any(control.size[fleet - 1].discard for fleet, _ in control.initial_f),
    }
    is_old = control.version <= 12 and any(line.deviation_link for line in lines)
    followed = [f"Parameter deviations have the penalty of SS3 3.30.{control.version:02d}, with their log SDs."]
    return followed * is_old + [
        f"The files state SS3 3.30.{control.version:02d}, in which {what} was otherwise. 3.30.25 is followed."
        for what, differs in differences.items()
        if differs
    ]


def _estimates_a_spread(data: DataFile, control: ControlFile, parameters: SS3Parameters) -> bool:
    """Return whether the model has an SD that may be estimated: sigmaR, an extra SD, or that of mean size at age."""
    extra = [options.lines["extra SD"] for options in control.catchability.values() if "extra SD" in options.lines]
    return bool(len(data.sizes_at_age)) or any(map(parameters.is_free, [control.recruitment["sigma R"], *extra]))


def _ballpark(
    f_ages: tuple[int, int] | None, data: DataFile, control: ControlFile, parameters: SS3Parameters
) -> dict[str, Keys]:
    """Return SS3's ballpark F, a guess at one year's F, as a survey whose index of F has one value."""
    (target, year), weight = control.ballpark, parameters.emphasis(17)
    if year not in data.years or not weight:
        return {}
    if not target:
        parameters.note(True, "The ballpark F of 0 is left out. SS3 would pull that year's F towards 0.")
        return {}
    ages = f_ages or (data.oldest // 2, data.oldest // 2)
    remark = f"The ballpark F is compared with the plain mean F of ages {ages[0]} to {ages[1]}. SS3 takes "
    parameters.note(control.f_method == 1, remark + "the sum of the fleets' harvest rates.")
    parameters.note(control.f_method != 1 and ages[0] < ages[1], remark + "a mean weighted by numbers under F units 4.")
    table = Table("total", value=np.where(data.years == year, target * data.step, np.nan), sd=np.ones(len(data.years)))
    index = {"data": table, "form": "f", "unit": "numbers", "offset": 1e-6, "emphasis": weight}
    return {scale.BALLPARK: {"index": index | {"classes": ages}, "catchability": 1.0}}


def _notes(starter: Starter, control: ControlFile, biology: SS3Biology, can_be_filed: bool) -> list[str]:
    """Return the notes on how the model's F, SSB, objective and starting values relate to SS3's."""
    classes = "the highest of any age" if starter.f_ages is None else "the mean of the starter's ages"
    if control.f_method == 1:
        classes += ", as the share taken"
    notes = [_NOTE.format(classes) + (_AS_FILED if can_be_filed else "")]
    if not biology.spawning.counts_weight:
        notes.append("SSB is in the model's own unit of eggs.")
    if not control.log_sd:
        notes.append("The objective includes the logarithms of the SDs, which this file leaves out.")
    if starter.from_par:
        notes.append("The starts are those of the par file.")
    return notes
