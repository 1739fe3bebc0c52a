"""The fish: mortality, maturity, recruitment, the first year, growth and ageing error."""

import numpy as np

from assess.errors import InputError, require_choice
from assess.model.build import starts
from assess.model.build.draft import Draft
from assess.model.parameters import Default
from assess.model.periods import ALL_YEARS, FIRST_YEAR, LAST_YEAR, period_of
from assess.model.spec import GammaSizes, Growth

LATE = 2
"""The stage in which shapes are freed, once the scale of the stock has been found."""


def add_biology(draft: Draft) -> None:
    biology, axes, registry = draft.spec.biology, draft.axes, draft.registry
    draft.weights += [np.ones((1, 1, axes.n_classes)), biology.weight["values"]]
    fecundity = (biology.fecundity or biology.weight)["values"]
    if axes.n_sexes == 2 and biology.spawners != "both":
        fecundity = fecundity * (np.array(axes.sexes) == biology.spawners)[None, :, None]
    if not np.any(fecundity * biology.maturity["values"] > 0):
        raise InputError("biology: no class is mature and has weight, so there are no spawners. Check both tables.")
    if np.any(biology.natural_mortality["values"][..., -1] <= 0):
        raise InputError("biology.natural_mortality: it is zero in the last class. Give a positive value.")
    draft.yearly.update(
        m=biology.natural_mortality["values"],
        maturity=biology.maturity["values"],
        fecundity=fecundity,
        m_before_spawning=biology.spawning_time["values"],
        f_before_spawning=(biology.spawning_time_f or biology.spawning_time)["values"],
    )
    registry.slots["m"] = np.array([registry.constant(1.0)])
    if biology.mortality_scale:
        default = Default(0.2, 0.005, 5.0, stage=LATE, role="m")
        registry.slots["m"] = registry.by_sex("natural_mortality", biology.mortality_scale, default)
    if biology.mortality_walk:
        default = Default(0.0, -5.0, 5.0, log=False, stage=LATE, deviation=True)
        steps = registry.declare("natural_mortality.step", None, default, list(axes.years[1:]))
        registry.slots["m_steps"] = np.append(registry.constant(0.0), steps)
        draft.constants["m_walk"] = np.array([biology.mortality_walk.sd, biology.mortality_walk.emphasis])


def add_recruitment(draft: Draft) -> None:
    given, axes, registry = draft.spec.recruitment, draft.axes, draft.registry
    if given.r0 and given.ssb0:
        raise InputError("recruitment: `r0` and `ssb0` both set the scale. Keep one.")
    if given.form == "mean" and given.steepness:
        raise InputError('recruitment.steepness: the mean has none. Set form = "beverton_holt" or "ricker".')
    start = starts.recruits(draft.spec, axes)
    key = "ssb0" if given.ssb0 else "r0"
    if given.ssb0:
        start *= starts.available(draft.spec, axes, next(iter(draft.spec.fleets.values())), "weight")
        start = given.ssb0.start if isinstance(given.ssb0.start, float) else start
    default = Default(start, start / 1e6, start * 1e6, role="scale")
    scale = registry.scalar(f"recruitment.{key}", given.ssb0 or given.r0, default)
    steepness = registry.constant(1.0)
    if given.form != "mean":
        default = Default(0.75, 0.201, 1.0 if given.form == "beverton_holt" else 20.0, False, LATE, unit=0.2)
        steepness = registry.scalar("recruitment.steepness", given.steepness, default)
        if registry.entries[steepness].start <= 0.2:
            raise InputError("recruitment.steepness: it must be above 0.2. Correct the value.")
    default = Default(0.0, -15.0, 15.0, log=False, deviation=True)
    deviations = registry.declare("recruitment.deviation", given.deviations, default, list(axes.years))
    if given.unestimated_years and not draft.open_ended:
        registry.fix(deviations[-given.unestimated_years :])
    sd = registry.constant(0.0)
    if given.sd or given.sd_by_year is None:
        sd = registry.scalar("recruitment.sd", given.sd, Default(1.0, 0.01, 10.0, stage=LATE, fixed=True))
    for slot, numbers in {key: scale, "steepness": steepness, "deviations": deviations, "recruitment_sd": sd}.items():
        registry.slots[slot] = np.asarray(numbers)
    estimated = any(not registry.entries[number].fixed for number in deviations)
    chosen = {
        "recruitment_penalty": estimated and given.emphasis > 0,
        "sum_to_zero": estimated and given.sum_to_zero,
        "add_log_recruits": given.add_log_expected,
        "anchor_on_all_spawners": given.anchor_spawners == "all",
    }
    known = np.array([not (registry.entries[n].fixed and registry.entries[n].start == 0) for n in deviations])
    draft.yearly["recruitment_known"] = (known | ~known.any()) * 1.0
    draft.options |= {option for option, on in chosen.items() if on}
    draft.yearly["recruitment_sd"] = given.sd_by_year["values"][:, 0, 0] if given.sd_by_year else np.zeros(1)
    if registry.entries[sd].start == 0 and np.any(draft.yearly["recruitment_sd"] == 0):
        raise InputError("recruitment.sd: it is zero. Give a positive value, or set `deviations = 0`.")
    draft.constants.update(
        recruitment_emphasis=given.emphasis,
        recruitment_variance_ratio=given.variance_ratio,
        unestimated_years=given.unestimated_years,
        sex_ratio=np.array([given.female_fraction, 1 - given.female_fraction] if axes.n_sexes == 2 else [1.0]),
    )
    lag = 1 if axes.ages is None else int(axes.ages[0])
    draft.fields.update(recruitment=given.form, lag=lag if given.lag is None else given.lag)


def add_periods(draft: Draft) -> None:
    """The years that anchor the stock-recruit curve, and those behind the reference points."""
    spec, given = draft.spec, draft.spec.reference_points
    years = None if draft.open_ended else draft.axes.years
    anchor = spec.recruitment.anchor or ("first" if spec.biology.mortality_walk else "last")
    named = {"first": FIRST_YEAR, "last": LAST_YEAR, "mean": ALL_YEARS, "median": ALL_YEARS}
    for name, (key, value) in {
        "anchor_years": ("recruitment.anchor", anchor),
        "recruitment_years": ("reference_points.recruitment", given.recruitment),
        "biology_years": ("reference_points.biology_years", given.biology_years),
        "selectivity_years": ("reference_points.selectivity_years", given.selectivity_years),
    }.items():
        draft.constants[name] = named[value] if isinstance(value, str) else period_of(value, years, key)
    if isinstance(given.recruitment, tuple) and not draft.open_ended:
        estimated = draft.axes.years[draft.yearly["recruitment_known"] > 0]
        if not np.any((estimated >= given.recruitment[0]) & (estimated <= given.recruitment[1])):
            raise InputError("reference_points.recruitment: no recruitment is estimated in these years. Widen them.")
    draft.yearly["year"] = draft.axes.years
    draft.options.add(f"{given.recruitment if isinstance(given.recruitment, str) else 'period'}_recruitment")


def _gamma_sizes(draft: Draft, name: str, given: GammaSizes | None, centre: float, spread: float) -> np.ndarray:
    """Declare a mean and an SD of size, starting at these fractions of the range of sizes."""
    edges, given = np.asarray(draft.axes.edges), given or GammaSizes()
    span = edges[-1] - edges[0]
    mean = Default(edges[0] + centre * span, max(edges[0] - span, edges[1] / 10), edges[-1] + span, stage=LATE)
    sd = Default(spread * span, np.diff(edges).max() / 4, 2 * span, stage=LATE)
    scalar = draft.registry.scalar
    return np.array([scalar(f"{name}.mean", given.mean, mean), scalar(f"{name}.sd", given.sd, sd)])


def add_initial(draft: Draft) -> None:
    given, axes, registry = draft.spec.initial, draft.axes, draft.registry
    form = given.form or ("gamma" if axes.ages is None else "free")
    draft.fields["initial"] = form
    uses = {"numbers": ("free", "gamma"), "sizes": ("gamma",), "f": ("equilibrium",), "around": ("free",)}
    for key, forms in uses.items():
        if getattr(given, key) is not None and form not in forms:
            raise InputError(f"initial.{key}: it has no meaning for form '{form}'. Remove it, or change `form`.")
    if form == "equilibrium":
        default = Default(0.1, 1e-6, 3.0, stage=LATE, fixed=True)
        slot = registry.constant(0.0) if given.f is None else registry.scalar("initial.f", given.f, default)
        registry.slots["initial_f"] = np.asarray(slot)
        return
    guess = starts.recruits(draft.spec, axes) * starts.per_recruit(draft.spec, axes) / axes.n_sexes
    labels = [f"{label:g}" for label in axes.labels()]
    if form == "gamma":
        if axes.ages is not None:
            raise InputError('initial.form: "gamma" is for models by size. Use "free" or "equilibrium".')
        registry.slots["initial_sizes"] = _gamma_sizes(draft, "initial.sizes", given.sizes, 0.4, 0.25)
        guess, labels = guess.sum(keepdims=True), [""]
    elif axes.ages is not None:
        guess, labels = guess[1:], labels[1:]
    if axes.n_sexes == 2:
        labels = [f"{sex},{label}".rstrip(",") for sex in axes.sexes for label in labels]
    guess = np.tile(guess, axes.n_sexes)
    default = Default(guess, guess / 1e7, guess * 1e7, role="numbers")
    numbers = registry.declare("initial.numbers", given.numbers, default, labels)
    registry.slots["initial"] = numbers.reshape(axes.n_sexes, -1)
    if form == "free" and given.emphasis > 0 and any(not registry.entries[n].fixed for n in numbers):
        draft.options |= {"initial_penalty", "add_log_initial"} if given.add_log_expected else {"initial_penalty"}
        draft.constants["initial_penalty"] = np.array([given.sd, given.emphasis])
        if given.around is not None:
            around = np.atleast_1d(given.around)
            if len(around) not in (1, axes.n_classes) or np.any(around <= 0):
                raise InputError(f"initial.around: give {axes.n_classes} positive numbers, one for each class.")
            draft.constants["initial_around"] = around[None, :]


def add_growth(draft: Draft) -> None:
    spec, axes, registry = draft.spec, draft.axes, draft.registry
    draft.fields.update(pre_model_sizes=(), longest_liberty=0)
    if axes.ages is not None:
        if spec.growth or spec.recruitment.sizes or spec.recruitment.pre_model_sizes:
            raise InputError("growth and recruits' sizes are for models by size. Remove them, or remove `ages`.")
        return
    given, edges = spec.growth or Growth(), np.asarray(axes.edges)
    width = np.diff(edges).max()
    defaults = {
        "linf": Default(edges[-1] * 1.05, edges[len(edges) // 2], edges[-1] * 5, stage=LATE),
        "k": Default(0.2, 0.005, 3.0, stage=LATE),
        "variance_intercept": Default(width**2 / 2, width**2 / 50, 100 * width**2, stage=LATE),
        "variance_slope": Default(width / 5, width * 1e-4, 20 * width, stage=LATE),
    }
    for name, default in defaults.items():
        registry.slots[f"growth.{name}"] = registry.by_sex(f"growth.{name}", getattr(given, name), default)
    if given.moult:
        span = edges[-1] - edges[0]
        defaults = {
            "midpoint": Default(edges[0] + 0.6 * span, edges[1] / 10, 3 * edges[-1], False, LATE, unit=span / 4),
            "spread": Default(span / 6, width / 10, 10 * span, stage=LATE),
        }
        for name, default in defaults.items():
            registry.slots[f"moult.{name}"] = registry.by_sex(
                f"growth.moult.{name}", getattr(given.moult, name), default
            )
    early = spec.recruitment.pre_model_sizes
    if early is None:
        registry.slots["recruit_sizes"] = _gamma_sizes(draft, "recruitment.sizes", spec.recruitment.sizes, 0.08, 0.1)
        classes = spec.recruitment.sizes.classes if spec.recruitment.sizes else None
        draft.constants["recruit_classes"] = axes.within(classes, "recruitment.sizes.classes") * 1.0
    elif spec.recruitment.sizes or np.any(early["size"] >= edges[0]) or early["share"].sum() <= 0:
        raise InputError(
            f"recruitment.pre_model_sizes: give shares for sizes below {edges[0]:g}, and leave out `sizes`."
        )
    else:
        draft.fields["pre_model_sizes"] = tuple(early["size"].tolist())
        draft.constants["pre_model_shares"] = early["share"]
    _add_growth_data(draft, given)


def _add_growth_data(draft: Draft, given: Growth) -> None:
    draft.constants["growth_emphasis"] = given.emphasis
    by_sex = max(len(slot) for key, slot in draft.registry.slots.items() if key.startswith(("growth", "moult")))
    for key in ("increments", "tags"):
        records = getattr(given, key)
        if records is not None and by_sex == 2 and "sex" not in records.columns:
            raise InputError(f"growth.{key}: growth differs by sex, so this table needs a `sex` column.")
    if (records := given.increments) is not None:
        draft.constants.update(
            increments=records["increment"],
            increment_size=records["size"],
            increment_sex=records.columns.get("sex", np.zeros(len(records["size"]))),
        )
    if (records := given.tags) is not None:
        liberty = records["years_at_liberty"].astype(int)
        edges = np.asarray(draft.axes.edges)[:-1]
        release, recapture = (np.searchsorted(edges, records[k], "right") - 1 for k in ("release", "recapture"))
        counts = np.zeros((liberty.max(), by_sex, len(edges), len(edges)))
        sex = records["sex"].astype(int) if by_sex == 2 else 0
        np.add.at(counts, (liberty - 1, sex, release, recapture), records["count"])
        draft.constants["tags"] = counts
        if given.recaptured_by is not None:
            require_choice(given.recaptured_by, draft.spec.fleets, "growth.recaptured_by")
            draft.constants["recaptured_by"] = np.array(list(draft.spec.fleets).index(given.recaptured_by))
        draft.fields["longest_liberty"] = int(liberty.max())


def add_conversions(draft: Draft) -> None:
    """Ageing error, and size at age for an age model that has size data."""
    spec, axes, registry = draft.spec, draft.axes, draft.registry
    if (spec.ageing_error or spec.size_at_age) and axes.ages is None:
        raise InputError("ageing_error and size_at_age are for models by age. Remove them, or add `ages`.")
    sections = {}
    if spec.ageing_error and spec.ageing_error.matrix is not None:
        draft.constants["ageing"] = spec.ageing_error.matrix["values"]
    elif spec.ageing_error:
        sections["ageing", "ageing_error"] = {
            "intercept": Default(0.0, -2.0, 2.0, False, LATE, fixed=True),
            "slope": Default(1.0, 0.5, 1.5, False, LATE, unit=0.05),
            "cv": Default(0.05, 0.005, 0.5, False, LATE, unit=0.05),
            "cv_slope": Default(0.0, 0.0, 0.1, False, LATE, fixed=True, unit=0.01),
        }
    if spec.size_at_age:
        axes.labels("size")
        top, width = np.max(np.asarray(axes.edges)), np.diff(np.asarray(axes.edges)).max()
        sections["size_at_age", "size_at_age"] = {
            "linf": Default(top * 0.9, top / 4, top * 4, stage=LATE),
            "k": Default(3 / (np.max(axes.labels()) + 1), 0.01, 3.0, stage=LATE),
            "t0": Default(-0.5, -10.0, 5.0, False, LATE),
            "sd": Default(width, width / 10, top, stage=LATE),
            "sd_slope": Default(0.05, 0.0, 0.5, False, LATE, unit=0.05),
        }
    for (slot, key), defaults in sections.items():
        section = getattr(spec, key)
        numbers = [registry.scalar(f"{key}.{name}", getattr(section, name), d) for name, d in defaults.items()]
        registry.slots[slot] = np.array(numbers)
