"""Words and units for the names of metrics and for YAML keys, for every table and figure."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from operators import OPERATORS
from operators.states.further_fields import HYDROMETEORS
from testbed.config.sweep import Sweep
from testbed.figures.fields import DISPLAY, Display
from testbed.support.quantities import QUANTITIES

Config = Mapping[str, Any]  # a resolved experiment
ANALYSING_STUDIES = ("osse", "cycling", "analysis")
VARIABLES = {
    "humidity": DISPLAY["humidity"]._replace(label="Humidity"),
    "temperature": DISPLAY["temperature"],
    "surface_pressure": Display("surface_air_pressure", "Surface pressure", "hPa", 0.01),
    "refractivity": DISPLAY["refractivity"],
}


class Label(NamedTuple):
    """A quantity in words, the unit in which it is shown, and the factor from its stored value to that unit."""

    words: str
    unit: str = ""
    factor: float = 1.0

    def __str__(self) -> str:
        return capital(self.words) + f" ({self.unit})" * bool(self.unit)

    def amount(self, value: Any, digits: int = 3) -> str:
        """Write a stored value with its unit, as in "0.299 g/kg". Text is left as it is."""
        if isinstance(value, str):
            return value
        number = value * self.factor
        text = f"{number:,.0f}" if abs(number) >= 10**digits else f"{number:.{digits}g}"
        return text + ("" if self.unit in ("", "%", "°") else " ") + self.unit


_OBSERVED, _PERCENT = "observed", ("%", 100.0)  # the first stands for the unit of the set's quantity
QUANTITY_UNITS = {name: (each.display[0], each.display[1]) for name, each in QUANTITIES.items() if each.display[1]}
QUANTITY_UNITS |= {"bending_angle": ("µrad", 1e6), "refractivity": ("N-units", 1.0)}
QUANTITY_UNITS |= {"partial_bending": ("µrad", 1e6), "excess_phase": ("m", 1.0)}
_METRICS = {
    "n_used": Label("observations used"),
    "n_rejected": Label("observations not used"),
    "chi2_per_obs": Label("cost per observation, 2J/n"),
    "iterations": Label("iterations"),
    "gradient_reduction": Label("last gradient norm ÷ first"),
    "signal": Label("degrees of freedom for signal"),
    "n_cases": Label("runs"),
    "n_failed": Label("runs that failed"),
}
_SET_METRICS = {
    "n": Label("observations"),
    "n_used": _METRICS["n_used"],
    "o_minus_b_mean": Label("mean O − B", _OBSERVED),
    "o_minus_a_mean": Label("mean O − A", _OBSERVED),
    "o_minus_b_rms": Label("r.m.s. O − B", _OBSERVED),
    "o_minus_a_rms": Label("r.m.s. O − A", _OBSERVED),
    "positive_share": Label("positive O − B", *_PERCENT),
    "uncorrected_positive_share": Label("positive O − B before bias correction", *_PERCENT),
    "desroziers_error": Label("Desroziers σo ÷ assumed"),
    "desroziers_background": Label("Desroziers σb ÷ assumed"),
    "low_fractional_spread": Label("spread of O − B below 6 km", *_PERCENT),
    "signal": _METRICS["signal"],
    "impact": Label("square error removed", *_PERCENT),
    "gross_caught": Label("gross errors caught", *_PERCENT),
    "good_lost": Label("good observations rejected", *_PERCENT),
    "bias_removed": Label("injected bias removed", *_PERCENT),
    "withheld_n": Label("observations withheld"),
    "withheld_o_minus_b_rms": Label("r.m.s. O − B where withheld", _OBSERVED),
    "withheld_o_minus_a_rms": Label("r.m.s. O − A where withheld", _OBSERVED),
    "withheld_ratio": Label("r.m.s. O − A ÷ O − B where withheld"),
}
_SCORES = {  # what follows a variable's name; a ratio has no unit
    "error_ratio_observed": "{} error ÷ background's, above the observations",
    "error_ratio_free": "{} error ÷ free run's",
    "error_ratio_late": "{} error, later ÷ earlier cycles",
    "error_relative": "{} error ÷ baseline case's",
    "error_ratio": "{} error ÷ background's",
    "background_error": "background's {} error",
    "sonde_fit": "{} misfit to radiosondes",
    "error": "{} error",
}
_CYCLING_SCORES = {
    "temperature_sonde_fit": Label("temperature misfit to radiosondes", "K"),
    "temperature_sonde_bias": Label("temperature bias against radiosondes", "K"),
    "temperature_sonde_std": Label("s.d. of the temperature misfit to radiosondes", "K"),
    "temperature_bias": Label("error of the mean temperature", "K"),
    "relative_humidity_error": Label("relative humidity error", *_PERCENT),
    "relative_humidity_own_error": Label("relative humidity against own analyses", *_PERCENT),
    "largest_surface_pressure_difference": Label("largest r.m.s. difference in surface pressure", "hPa", 0.01),
}
# By the ending of a dotted key; the longest that matches is taken.
_KEYS = {
    "network.count": Label("number of stations"),
    "profile.count": Label("number of heights in a profile"),
    "profile.bottom": Label("lowest height of a profile", "km", 1e-3),
    "profile.top": Label("highest height of a profile", "km", 1e-3),
    "sky.cutoff": Label("elevation cut-off", "°"),
    "sky.systems": Label("satellite systems"),
    "sky.epochs": Label("number of epochs"),
    "error": Label("observation error model"),
    "error.value": Label("observation error", _OBSERVED),
    "error.floor": Label("least observation error", _OBSERVED),
    "error.zenith": Label("observation error at the zenith", "mm", 1e3),
    "error.gradient": Label("gradient error", "mm", 1e3),
    "error.fraction": Label("observation error", *_PERCENT),
    "error.length": Label("correlation length of the observation error", "m"),
    "error.hours": Label("correlation time of the observation error", "h"),
    "error.window": Label("time over which errors are shared", "s"),
    "white.zenith": Label("independent error at the zenith", "mm", 1e3),
    "noise": Label("noise model"),
    "noise.value": Label("noise", _OBSERVED),
    "noise.zenith": Label("noise at the zenith", "mm", 1e3),
    "noise.fraction": Label("noise", *_PERCENT),
    "noise_scale": Label("factor on the noise"),
    "simulate_with": Label("simulating operator"),
    "ignore_correlations": Label("error correlations ignored"),
    "threshold": Label("rejection threshold", "standard deviations"),
    "gross_errors.fraction": Label("share of gross errors", *_PERCENT),
    "gross_errors.size": Label("size of gross errors", "standard deviations"),
    "injected_bias.constant": Label("injected bias", _OBSERVED),
    "injected_bias.station": Label("injected station bias", _OBSERVED),
    "injected_bias.fraction": Label("injected bias", *_PERCENT),
    "background.error_scale": Label("factor on the background's error"),
    "background.method": Label("way of making the background"),
    "background.distance_km": Label("displacement of the background", "km"),
    "background.hours": Label("lag of the background", "h"),
    "background.spacing_km": Label("grid spacing of the analysis", "km"),
    "background.levels": Label("number of levels of the analysis"),
    "background.time": Label("analysis time"),
    "length_km": Label("horizontal correlation length", "km"),
    "vertical_length": Label("vertical correlation length", "m"),
    "shape": Label("correlation function"),
    "temperature.sigma": Label("σb", "K"),
    "surface_pressure.sigma": Label("σb", "hPa", 0.01),
    "refractivity.sigma": Label("σb", *_PERCENT),
    "specific_humidity.sigma": Label("σb", *_PERCENT),
    "truth.fields": Label("further fields of the truth"),
    "background.fields": Label("further fields of the background"),
    "background_error.scale": Label("factor on σb"),
    "ensemble.members": Label("number of ensemble members"),
    "ensemble.weight": Label("weight of the ensemble in B"),
    "ensemble.localisation_km": Label("localisation length", "km"),
    "truth.points": Label("grid points of the truth"),
    "truth.levels": Label("number of levels of the truth"),
    "truth.terrain": Label("height of the highest ground", "m"),
    "truth.mesoscale": Label("strength of the mesoscale weather"),
    "minimizer.solver": Label("solver"),
    "minimizer.method": Label("assimilation method"),
    "minimizer.iterations": Label("limit on the iterations"),
    "minimizer.outer_loops": Label("number of outer loops"),
    "model.error.wind_speed": Label("error of the model's wind speed", *_PERCENT),
    "model.error.wind_direction": Label("error of the model's wind direction", "°"),
    "model.error.noise": Label("random forcing of the truth"),
    "model.error.temperature_drift": Label("injected drift of the model's temperature", "K/day"),
    "levels_hpa": Label("scored pressure levels", "hPa"),
    "window_hours": Label("window", "h"),
    "forecast_hours": Label("longest forecast", "h"),
    "withhold.fraction": Label("share of stations withheld", *_PERCENT),
}
_UNIT_ENDINGS = {"km": "km", "hours": "h", "minutes": "min", "hpa": "hPa", "days": "days", "mm": "mm", "mm2": "mm²"}
_UNIT_WORDS = dict.fromkeys(("elevation", "azimuth", "inclination", "latitude", "longitude", "direction"), "°")
_UNIT_WORDS |= dict.fromkeys(("height", "top", "bottom", "ground", "step"), "m") | {"speed": "m/s", "hours": "h"}


def capital(text: str) -> str:
    """Begin a text with a capital, unless it begins with a symbol such as σ."""
    return text[:1].upper() + text[1:] if text[:1].isascii() else text


def listed(items: Iterable[str]) -> str:
    """Join some texts as in "a, b and c"."""
    *first, end = items
    return f"{', '.join(first)} and {end}" if first else end


def possessive(name: str) -> str:
    """Write "hybrid's" for "hybrid", and "slants'" for "slants"."""
    return name + ("'" if name.endswith("s") else "'s")


def set_quantity(observations: Config) -> str | None:
    """Return the quantity that a set observes, given its section; None if its operator is a user's own."""
    operator = observations.get("operator")
    kind = OPERATORS.get(str(operator.get("name") if isinstance(operator, dict) else operator))
    return kind.quantity if kind else None


def further_fields(config: Config) -> dict[str, Display]:
    """Return how the hydrometeors and an experiment's other further fields are shown. The others' units are unknown."""
    names = [*HYDROMETEORS, *((config.get("truth") or {}).get("fields") or ())]
    return {name: DISPLAY.get(name) or Display(name, name.replace("_", " "), "its own unit", 1.0) for name in names}


def _in_set_unit(label: Label, name: str, config: Config) -> Label:
    if label.unit != _OBSERVED:
        return label
    quantity = set_quantity(config.get("observations", {}).get(name, {}))
    return Label(label.words, *QUANTITY_UNITS.get(str(quantity), ("SI units", 1.0)))


def metric_label(name: str, config: Config) -> Label:
    """Put a metric's name into words, with its case, its swept values and its lead time.

    Parameters
    ----------
    name : str
        Such as "humidity_error", "count=50.slants.std_o_minus_b_rms" or "4d-var/free.humidity_error.24h.p_value".
    config : mapping
        The resolved experiment, which names the sets, cases, layers and swept keys.

    Returns
    -------
    Label
        An unknown metric keeps its own words, without underscores, and is not scaled.
    """
    where = []
    for axis in swept_axes(config):
        found = [(text, value) for text, value in axis.values.items() if name.startswith(f"{axis.name}={text}.")]
        if found:
            text, value = max(found, key=lambda pair: len(pair[0]))
            name = name.removeprefix(f"{axis.name}={text}.")
            where.append(axis.setting(value))
    name, tested = re.subn(r"[._]p_value$", "", name)
    limit = re.search(r"\.(low|high)$", name) if config.get("study") == "cycling" else None
    name = name[: limit.start()] if limit else name
    name, differenced = re.subn(r"_difference$", "", name) if config.get("sweep") else (name, 0)
    runs, dot, rest = name.partition(".")
    known = {*(config.get("cases") or ()), "free", "analysis"}
    is_ratio = False
    if dot and set(runs.split("/")) <= known:
        name, is_ratio = rest, "/" in runs and not rest.startswith("largest_")
        sign = " ÷ " if is_ratio else " − "
        where.insert(0, sign.join("free run" if run == "free" else run for run in runs.split("/")))
    if lead := re.fullmatch(r"(.+?)\.([\d.]+)h", name):
        name = lead[1]
        where.append("analysis" if lead[2] == "0" else f"{lead[2]} h forecast")
    label = _bare_metric(name, config)
    words = label.words + ", less the control's" * differenced + f" [{'; '.join(where)}]" * bool(where)
    words = f"{'lower' if limit[1] == 'low' else 'upper'} 95% limit of {words}" if limit else words
    if tested or is_ratio:
        return Label("p-value of the difference in " * tested + words)
    return label._replace(words=words)


def _cycling_metric(name: str, config: Config) -> Label | None:
    """Label a score on a pressure level or in a region."""
    places = {f"_{level:g}hpa": f", {level:g} hPa" for level in config.get("levels_hpa", ())} | {"": ""}
    for region in config.get("regions", ()):
        places[f"_{region}"] = where = f", {capital(region)}"
        places |= {f"_{region}_{k}": f"{where}, {max(v):g}–{min(v):g} hPa" for k, v in config["layers_hpa"].items()}
    for start, label in _CYCLING_SCORES.items():
        if name.startswith(start) and (place := places.get(name.removeprefix(start))) is not None:
            return label._replace(words=label.words + place)
    return None


def _bare_metric(name: str, config: Config) -> Label:
    """Label a metric without a prefix. Other kinds of study have units of their own, so theirs are not scaled."""
    if name in _METRICS:
        return _METRICS[name]
    if config.get("study") == "cycling" and (label := _cycling_metric(name, config)):
        return label
    if config.get("study") in ANALYSING_STUDIES:
        for each in config.get("observations", ()):
            if name.startswith(f"{each}_") and (label := _SET_METRICS.get(name.removeprefix(f"{each}_"))):
                return _in_set_unit(label._replace(words=f"{label.words} for {each}"), each, config)
        layers = {f"_{k}": f", {max(v):g}–{min(v):g} hPa" for k, v in config.get("layers_hpa", {}).items()} | {"": ""}
        for variable, shown in (VARIABLES | further_fields(config)).items():
            for score, pattern in _SCORES.items():
                start = f"{variable}_{score}"
                if name.startswith(start) and (layer := layers.get(name.removeprefix(start))) is not None:
                    words = pattern.format(shown.label.lower()) + layer
                    return Label(words) if "÷" in words else Label(words, shown.unit, shown.factor)
    for short, words in {"o_minus_b": "O − B", "o_minus_a": "O − A", "rms": "r.m.s."}.items():
        name = re.sub(rf"(?<![a-z]){short}(?![a-z])", words, name.replace(".", ", ") if "O" in words else name)
    return Label(re.sub(r"(?<=\d), (?=\d)", ".", name).replace("_", " "))


def key_label(key: str, config: Config) -> Label:
    """Put a dotted YAML key into words, such as "elevation cut-off for std" in degrees.

    A key that is not in the table keeps its own words, and takes its unit from its last one, as in ``width_km``.
    """
    words, sets = key.removesuffix(".name").split("."), config.get("observations") or {}
    name, subject, place = "", "", ""
    if words[0] == "observations" and len(words) > 2:
        name, words = words[1], words[2:]
        place = f" for {name}" * (len(sets) > 1)
    if words[0] == "background_error" and len(words) > 2 and words[1] != "ensemble":
        variable = words[2] if words[1] == "fields" else words[1].removeprefix("specific_")
        subject = f" of {variable.replace('_', ' ')} in B"
        words = words[3:] or words if words[1] == "fields" else words
    if words[0] == "filters" and len(words) > 2 and words[1].isdigit():
        filters = sets.get(name, {}).get("filters", [])[int(words[1]) :]
        words = [f"{filters[0]['name']} filter" if filters else "filter", *words[2:]]
    elif by_height := re.fullmatch(r"(.+\.(?:sigma|speed|direction))\.([\d.]+)", ".".join(words)):
        words, place = by_height[1].split("."), f" at {float(by_height[2]):g} m{place}"
    endings = (".".join(words[start:]) for start in range(len(words)))
    label = next((_KEYS[ending] for ending in endings if ending in _KEYS), None) or _plain_key(words)
    if words == ["elevation filter", "min"]:
        label = _KEYS["sky.cutoff"]
    elif words == ["network", "count"] and (users := [sets[name]] if name in sets else list(sets.values())):
        if all(
            set_quantity(each) in ("bending_angle", "partial_bending", "refractivity", "excess_phase") for each in users
        ):
            label = Label("number of occultations")
    elif words == ["sigma"] and subject:
        label = Label("σb")
    elif words[-2:] == ["specific_humidity", "sigma"]:
        relative_to = config.get("background_error", {}).get("specific_humidity", {}).get("relative_to")
        label = Label(label.words, "g/kg", 1e3) if relative_to == "nothing" else label
    return _in_set_unit(label._replace(words=label.words + subject + place), name, config)


def _plain_key(words: list[str]) -> Label:
    *stem, ending = words[-1].split("_")
    has_unit = bool(stem) and ending in _UNIT_ENDINGS
    text = " ".join([*words[:-1], *stem, *[ending] * (not has_unit)]).replace("_", " ")
    return Label(text, _UNIT_ENDINGS[ending] if has_unit else _UNIT_WORDS.get(ending, ""))


class SweptAxis(NamedTuple):
    """A key that a sweep varies.

    Attributes
    ----------
    key, name : str
        The dotted key, and its dimension in the sweep's dataset.
    label : Label
        The key in words.
    values : dict
        Its values in order, by their text in metrics' names: a number as it is stored, or else that text.
    """

    key: str
    name: str
    label: Label
    values: dict[str, Any]

    def setting(self, *values: Any) -> str:
        """Name one or more of the values, as in "elevation cut-off = 5°" or "25 and 50 stations"."""
        amounts, counted = listed(self.label.amount(value, 6) for value in values), self.label.words.split("number of ")
        return f"{amounts} {counted[1]}" if len(counted) == 2 and not counted[0] else f"{self.label.words} = {amounts}"


def swept_axes(config: Config) -> list[SweptAxis]:
    """List the keys that an experiment's sweep varies; none if it is no sweep."""
    vary = (config.get("sweep") or {}).get("vary") or {}
    found = []
    for axis in Sweep.model_construct(vary=vary).axes():
        label = key_label(axis.key, config)
        values = dict(zip(axis.labels, axis.values if axis.is_numeric else axis.labels, strict=True))
        found.append(SweptAxis(axis.key, axis.name, label if axis.is_numeric else Label(label.words), values))
    return found
