"""The figures of a run that made analyses."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from testbed.figures.departures import departures_plot
from testbed.figures.diagnostics import diagnostic_plots
from testbed.figures.fields import (
    display,
    displays,
    draw_map,
    in_air,
    increment_plot,
    is_water,
    main_field,
    map_size,
    mean_heights,
    mesh,
)
from testbed.figures.labels import VARIABLES, Config
from testbed.figures.runs import run_style, run_words, set_words
from testbed.figures.style import COLOURS, GREY, Plot, escape_label, panel_grid, panels, wrap_longitude
from testbed.figures.tables import at_first_position, observation_tables
from testbed.files import identity
from testbed.files.datasets import dataset_to_table, rows_where
from testbed.observing.geometry import are_slants
from testbed.studies.base import Result

_MARKERS = "o^sDvP"
_UNANALYSED = 1e-4  # of a further field's peak; 4D-Var's forecast changes it by less, through the layers' masses


def analysis_plots(result: Result) -> Iterator[Plot]:
    """Draw the network, errors, increments, departures, convergence, diagnostics and bias correction."""
    data, tables = result.data, observation_tables(result)
    config = result.config
    if cycling := config["study"] == "cycling":
        words = {name: set_words(name, config) for name in config["observations"]}
        tables = {case: table.replace({"set": words}) for case, table in tables.items()}
    gridded = mesh(data["background"])[0].size > 1
    if gridded:
        yield _network_plot(data.get("truth", data["background"]), tables, "truth" in data)
    if "errors" in data:
        yield _error_plot(data["errors"], config if cycling else None)
    for name, shown in displays(data["background"]).items():
        after, before = (data[state][shown.variable].to_numpy() for state in ("analysis", "background"))
        least = 0.0 if name in VARIABLES else _UNANALYSED * np.abs(before).max()
        if gridded and (np.abs(after - before).max() > least if least else not np.array_equal(after, before)):
            yield increment_plot(name, data["background"], data["analysis"], data.get("truth"))
    used = {
        (name if len(tables) == 1 else f"{case}: {name}"): rows
        for case, table in tables.items()
        for name, rows in _by_set(table, "ok").items()
    }
    main, last = list(tables.items())[-1]
    if cycling and len(tables) > 1:  # one cycle says little of how the cases differ
        used = {f"{run_words(main)}: {name}": rows for name, rows in _by_set(last, "ok").items()}
    if used:
        withheld = _by_set(last, "withheld").items()
        yield departures_plot(used | {f"{name}, withheld": rows for name, rows in withheld})
        yield _convergence_plot(dataset_to_table(data["convergence"]), config if cycling else None)
    yield from diagnostic_plots(data, last)
    if "repeats" in data and (plot := _bias_plot(dataset_to_table(data["repeats"]))):
        yield plot


def _by_set(table: pd.DataFrame, flag: str | None = None) -> dict[str, pd.DataFrame]:
    """Split a table into its sets, in order, with only the rows that have a flag if one is given."""
    table = table if flag is None else rows_where(table, table["flag"] == flag)
    codes, names = pd.factorize(table["set"])
    return {name: rows_where(table, codes == code) for code, name in enumerate(names)}


def _network_plot(state: xr.Dataset, tables: dict[str, pd.DataFrame], is_truth: bool) -> Plot:
    """Map each set's places in the last case that has the set."""
    latest = {name: (case, rows) for case, each in tables.items() for name, rows in _by_set(each).items()}
    shown = main_field(state)
    heights = mean_heights(state)
    level = int(np.abs(heights - 2.0).argmin())
    slants = [rows for _, rows in latest.values() if are_slants(rows)]
    width, height = map_size(state, 5.8)
    if slants:
        figure, axes = panels(1, 2, (4.7, height), width_ratios=[5.8, 3.4])
    else:
        figure, axes = panels(size=(1.25 * width, max(height, 3.6)))
    values = np.where(in_air(state)[level], state[shown.variable][level], np.nan) * shown.factor
    drawn = draw_map(axes[0], state, values, cmap="YlGnBu")
    figure.colorbar(drawn, label=f"{shown.label}\nat {heights[level]:.1f} km ({shown.unit})")

    networks: dict[bytes, tuple[list[str], pd.DataFrame]] = {}  # sets at the same places share a marker
    for name, (_, rows) in latest.items():
        places = rows.iloc[identity.first_rows(identity.places(rows))]
        places = places[["latitude", "longitude"]].drop_duplicates()
        networks.setdefault(places.to_numpy().tobytes(), ([], places))[0].append(name)
    for index, (names, places) in enumerate(networks.values()):
        colour, size = ("white", *COLOURS[4:0:-1])[index % 5], 16 if len(places) < 400 else 5
        style = {"s": size, "marker": _MARKERS[index % 6], "color": colour, "edgecolor": "black", "linewidth": 0.6}
        longitude = wrap_longitude(places["longitude"], mesh(state)[0].mean())
        axes[0].scatter(longitude, places["latitude"], label=f"{', '.join(names)} ({len(places):,})", **style)
    if networks:
        figure.legend(loc="outside lower left", ncols=3)
    caption = f"Where the observations are, over the {'truth' if is_truth else 'background'}."
    for name, (case, _) in latest.items() if len(tables) > 1 else ():
        if len({frozenset(each["latitude"][each["set"] == name]) for each in tables.values()} - {frozenset()}) > 1:
            caption += f" Those of the set {name} differ between the cases, and are those of the case {case}."
    caption += " Grey is under the ground at that level, or outside the domain." * bool(np.isnan(values).any())
    if slants:
        first = at_first_position(pd.concat(slants))
        axes[1].remove()
        sky = figure.add_subplot(axes[1].get_subplotspec(), projection="polar")
        sky.set(theta_zero_location="N", theta_direction=-1, rlim=(0, 90), rlabel_position=20)
        sky.set_xticks(np.radians([0, 90, 180, 270]), ["N", "E", "S", "W"])
        sky.set_yticks([30, 60], ["60°", "30°"])  # the radius is the zenith angle, labelled as elevation
        sky.scatter(np.radians(first["azimuth"]), 90 - first["elevation"], s=18)
        sky.set_title(f"The sky at {escape_label(first['station'].iloc[0]) if 'station' in first else 'one station'}")
        caption += " On the right, one station's links by azimuth and elevation."
    places = pd.concat([each.assign(sets=" ".join(names)) for names, each in networks.values()]) if networks else None
    return Plot("network", caption, figure, places)


def _error_plot(errors: xr.Dataset, cycling: Config | None) -> Plot:
    names = [str(name) for name in errors.data_vars if name in VARIABLES or errors[name].max() > 0]
    columns = 2 if len(names) == 4 else min(len(names), 3)
    figure, axes = panel_grid(len(names), columns, (3.6 if columns == 3 else 4.6, 4.0))
    height = errors["height"].to_numpy() / 1e3
    for panel, name in zip(axes, names, strict=True):
        shown = display(name, errors[name])
        keep = height <= (13.0 if is_water(name) else 32.0)
        for index, label in enumerate(errors["state_name"].to_numpy()):
            style = {"linestyle": ("-", "--", "-.")[(index - 1) % 3]} if index else {"color": GREY, "linewidth": 2.6}
            line = style | {"label": label}
            if cycling:
                line = run_style(label, cycling) | ({} if index else {"color": "#bbbbbb"})
            panel.plot(errors[name][index, keep] * shown.factor, height[keep], **line)
        panel.set(xlabel=f"{shown.label}: r.m.s. error ({shown.unit})", ylabel="Height (km)", xlim=0, ylim=0)
    axes[0].legend()
    return Plot("errors", "Error against the truth over the whole domain, by height.", figure, errors)


def _convergence_plot(table: pd.DataFrame, cycling: Config | None) -> Plot:
    figure, (cost, gradient) = panels(1, 2, (4.6, 3.0))
    for case, rows in table.groupby("case", sort=False):
        starts = (rows["outer_loop"].diff() != 0).to_numpy()
        iteration, marks = np.cumsum(~starts), {"marker": "o", "markevery": np.flatnonzero(starts).tolist()}
        marks |= run_style(case, cycling) if cycling else {"label": case}
        cost.plot(iteration, rows["cost"], **marks)
        gradient.plot(iteration, rows["gradient_norm"] / (rows["gradient_norm"].iloc[0] or 1.0), **marks)
    scale = "log" if (table["gradient_norm"] > 0).any() else "linear"
    cost.set(xlabel="Iteration", ylabel="Cost J", yscale=scale)
    gradient.set(xlabel="Iteration", ylabel="Gradient norm, relative to the first", yscale=scale)
    cost.legend()
    stops = "; ".join(f"{case}: {rows['stop'].iloc[-1]}" for case, rows in table.groupby("case", sort=False))
    return Plot("convergence", f"The minimisation; dots start outer loops. Why it stopped: {stops}.", figure, table)


def _bias_plot(table: pd.DataFrame) -> Plot | None:
    """Draw how much of an injected bias the correction has removed after each analysis."""
    sets = [name.removesuffix("_bias_removed") for name in table if name.endswith("_bias_removed")]
    if not sets:
        return None
    figure, (removed, positive) = panels(1, 2, (4.6, 3.2))
    for case, rows in table.groupby("case", sort=False):
        for name in sets:
            if rows[f"{name}_bias_removed"].notna().any():
                removed.plot(rows["repeat"], 100 * rows[f"{name}_bias_removed"], label=f"{case}: {name}")
                positive.plot(rows["repeat"], 100 * rows[f"{name}_positive_share"], linewidth=1.0)
    removed.set(xlabel="Analysis", ylabel="Injected bias removed (%)")
    positive.set(xlabel="Analysis", ylabel="Positive O − B (%)", ylim=(0, 100))
    removed.legend()
    return Plot("bias", "How the bias correction learns the injected bias.", figure, table)
