"""The numbers at size of a model by size, and its moulting."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from assess.plots._canvas import axis_names, colour, label, legend, panels
from assess.results.base import StockResult


def _title(*parts: object) -> str:
    """Join a stage and a sex, leaving out the word that stands for all."""
    return " ".join(str(part) for part in parts if part != "both").capitalize()


def _by_stage(data: xr.Dataset, name: str) -> xr.DataArray:
    """Return a quantity by stage, with one stage for all if the model has none."""
    return data[f"stage_{name}"] if "stage" in data.dims else data[name].expand_dims(stage=["both"])


def numbers_at_size(result: StockResult) -> Figure:
    """Plot the numbers at size as each year opens, with a panel for each sex and stage."""
    data, names = result.dataset, axis_names(result)
    numbers = _by_stage(data, "numbers")
    groups = [(sex, stage) for sex in numbers["sex"].values for stage in numbers["stage"].values]
    figure, axes = panels(len(groups), height=3.2)
    for panel, (sex, stage) in zip(axes, groups):
        values = numbers.sel(sex=sex, stage=stage).transpose("size", "year")
        image = panel.pcolormesh(data["year"], data["size"], values, cmap="Blues", vmin=0)
        figure.colorbar(image, label="Numbers")
        label(panel, "Year", names["size"], _title(stage, sex) or None)
    return figure


def moulting(result: StockResult) -> Figure:
    """Plot the chances of moulting and of maturing, and M by stage. Each year is grey, and the last is coloured."""
    data, size = result.dataset, axis_names(result)["size"]
    titles = {"moulting": "Chance of moulting", "maturing": "Chance of maturing, by new size"}
    shown = {title: data[name].expand_dims(stage=["both"]) for name, title in titles.items() if name in data}
    shown |= {"M (per year)": data["stage_natural_mortality"]} if "stage" in data.dims else {}
    figure, axes = panels(len(shown), 3, 2.6)
    for panel, (title, values) in zip(axes, shown.items()):
        every = np.unique(values.transpose(..., "size").values.reshape(-1, data.sizes["size"]), axis=0)
        panel.plot(data["size"], every.T, color="lightgrey", linewidth=0.6)
        for number, sex in enumerate(values["sex"].values):
            for style, stage in zip(("-", "--"), values["stage"].values[::-1]):
                last = values.sel(sex=sex, stage=stage)[-1]
                panel.plot(data["size"], last, style, color=colour(number), label=_title(stage, sex) or None)
        label(panel, size, title)
        panel.set_ylim(0, 1.08 * every.max())
        legend(panel)
    return figure
