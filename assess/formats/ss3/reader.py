"""An SS3 model, from its starter file, as the keys of a model file."""

from pathlib import Path

import numpy as np

from assess.errors import InputError
from assess.formats.ss3 import scale, stock
from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.gears import Gears
from assess.formats.ss3.parameters import Parameters
from assess.formats.ss3.run_files import Estimates, Starter, Weights, beside, read_forecast, read_starter
from assess.formats.ss3.stream import Refusals
from assess.model.document import Keys, Table

_NOTE = (
    "SS3's soft bounds, jitter, benchmarks and forecast settings are not used. Reference points rest on the curve's "
    "own recruitment, and F is {}."
)


def starter_of(path: Path) -> Path | None:
    """The starter file that a path names, or that a folder holds."""
    found = sorted(path.iterdir()) if path.is_dir() else [path]
    return next(
        (own for own in found if own.stem.lower() == "starter" and own.suffix.lower() in (".ss", ".ss_new")), None
    )


def read_ss3(path: Path) -> Keys:
    refusals = Refusals(path)
    try:
        content = _translate(path, refusals)
    except InputError:
        refusals.raise_any(unfinished=True)
        raise
    refusals.raise_any()
    return content


def _translate(path: Path, refusals: Refusals) -> Keys:
    starter = read_starter(path, refusals)
    refusals.add(starter.peel, "a retrospective year in the starter file (use `diagnose --retro`)")
    data = DataFile(starter.data, refusals)
    control = ControlFile(starter.control, refusals, data)
    forecast, parameters = (
        read_forecast(beside(path, "forecast.ss"), refusals),
        Parameters(starter, data, control, refusals),
    )
    refusals.add(
        not control.log_sd and _estimates_a_spread(data, control, parameters), "an SD flag of 0 with an estimated SD"
    )
    par = Estimates(beside(path, "ss3.par", "ss.par")) if starter.from_par else None
    if par is not None and not refusals.found:
        parameters.take_estimates(par, forecast.years)
    weights = (
        Weights(beside(path, "wtatage.ss"), refusals, data.years, data.sexes, data.oldest)
        if control.empirical
        else None
    )
    refusals.reading = None
    biology, gears = stock.Biology(data, control, parameters, weights), Gears(data, control, parameters, weights)
    content = {
        "name": path.resolve().parent.name,
        "years": data.years[[0, -1]].tolist(),
        "ages": [0, data.oldest],
        "sexes": data.sexes,
        "units": {"weight": "kg", "catch": "t"} if biology.counts_weight else {},
        "catch_equation": "mid_year" if control.f_method == 1 else "baranov",
        "max_f": control.max_f,
        "estimate": starter.last_phase > 0,
        "optimum": "nearest",
        "biology": biology.by_age(),
        "recruitment": stock.recruitment(data, control, parameters, forecast, par),
        "initial": stock.initial(data, control, parameters, gears.names),
        "readers": {f"key_{n}": keys for n, keys in enumerate(biology.readers(), 1) if n in gears.samples.readers},
        "fleets": gears.fleets,
        "surveys": gears.surveys | _ballpark(starter, data, control, parameters),
        "report": {"f_classes": starter.f_ages, "spr": [p for p in [round(100 * forecast.spr_target)] if 0 < p < 100]},
        "reference_points": {"recruitment": "median"},
        "extra_terms": [scale.NAME],
        "notes": _notes(starter, control, biology) + parameters.notes,
    }
    if weights is None or gears.need_lengths:
        content |= {"sizes": {"edges": biology.edges.round(9).tolist()}, "lengths": biology.lengths()}
    return content | {"parameters": parameters.shared, "objective_offset": parameters.constant_priors()}


def _estimates_a_spread(data: DataFile, control: ControlFile, parameters: Parameters) -> bool:
    extra = [own.lines["extra SD"] for own in control.catchability.values() if "extra SD" in own.lines]
    return bool(len(data.sizes_at_age)) or any(map(parameters.is_free, [control.recruitment["sigma R"], *extra]))


def _ballpark(starter: Starter, data: DataFile, control: ControlFile, parameters: Parameters) -> dict[str, Keys]:
    """A guess at one year's F is an index of F with one value."""
    (target, year), weight = control.ballpark, parameters.emphasis(17)
    if year not in data.years or not weight or not target:
        return {}
    table = Table("total", value=np.where(data.years == year, target, np.nan), sd=np.ones(len(data.years)))
    index = {"data": table, "form": "f", "unit": "numbers", "offset": 1e-6, "emphasis": weight}
    return {
        scale.BALLPARK: {"index": index | {"classes": starter.f_ages or [data.oldest // 2] * 2}, "catchability": 1.0}
    }


def _notes(starter: Starter, control: ControlFile, biology: stock.Biology) -> list[str]:
    classes = "the highest of any age" if starter.f_ages is None else "the mean of the starter's ages"
    notes = [_NOTE.format(classes + ", as the share taken" * (control.f_method == 1))]
    notes += ["SSB is in the model's own unit of eggs."] * (not biology.counts_weight)
    notes += ["The objective includes the logarithms of the SDs, which this file leaves out."] * (not control.log_sd)
    return notes + ["The starts are those of the par file."] * starter.from_par
