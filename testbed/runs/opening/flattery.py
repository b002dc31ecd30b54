"""The assumptions that make a simulated experiment look better than a real system would."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from itertools import product
from typing import Any

from testbed.config.dotted import assign
from testbed.config.schema import Choice
from testbed.figures.labels import Config, listed, set_quantity
from testbed.observing.errors import INDEPENDENT_ERRORS
from testbed.observing.sets import ERROR_CHOICE, OPERATOR_CHOICE, usual_error
from testbed.simulation.twin import has_random_error
from testbed.studies.base import Result

_INDEPENDENT = [kind.name for kind in INDEPENDENT_ERRORS]  # any other model may be correlated
_WORDS = {
    "truth": ("Synthetic truth", "Its weather is generated, and lacks the variety of the real atmosphere."),
    "B": ("Same B", "The background's error is drawn from the very B that the analysis uses to remove it."),
    "scaled B": ("Same correlations in B", "The background's error is drawn from the analysis's B, and only rescaled."),
    "first B": ("Same B at the start", "The first background's error is drawn from B, and no spin-up is left out."),
    "other B": (
        "Unequal B",
        "B is changed from the one that the background's error is drawn from, which favours the cases that keep it.",
    ),
    "swept B": ("The background follows B", "The sweep changes the background's error with B, so it cannot tune B."),
    "members": ("Ideal ensemble", "Its members are made by the same method as the background's error."),
    "grid": ("Same grid", "The truth has no scales that the analysis lacks, so there is no representativeness error."),
    "perfect model": (
        "Same forecast model",
        "The model that makes the forecasts also advances the truth, without error.",
    ),
    "model": ("Same forecast model", "It also advances the truth, and errs only in the ways that were put in."),
    "operator": ("Same operator", "One operator simulates and assimilates the observations, so it has no error."),
    "perfect": ("Perfect observations", "No noise is added to them."),
    "R": ("Same R", "The noise is drawn from the very error model that the analysis assumes."),
    "quiet": ("Less noise than assumed", "The noise is drawn from the assumed error model, and scaled down."),
    "std": ("Independent slant errors", "They average out over a station's rays; real slants share their station's."),
    "ztd": ("Independent ZTD errors", "Real ones are correlated in time and between stations."),
    "clean": ("No bias or gross errors", "Real observations have both."),
    "no bias": ("No bias", "Gross errors are injected, but no bias."),
    "no gross": ("No gross errors", "A bias is injected, but no gross errors."),
}


def flattery(result: Result) -> list[tuple[str, str]]:
    """List what flatters an OSSE or a cycling run, or a sweep of one, each as a few words and a sentence.

    The words name the cases, the sets and the share of a sweep's settings for which it holds, unless it does for all.
    """
    config = result.config
    if config["study"] not in ("osse", "cycling"):
        return []
    vary = (config.get("sweep") or {}).get("vary") or {}
    settings = [_with(config, dict(zip(vary, values, strict=True))) for values in product(*vary.values())]
    remapped = bool(result.data["truth"].attrs.get("remapped")) if "truth" in result.data else None
    varies_b = any(key.startswith("background_error") and ".ensemble" not in key for key in vary)
    found: dict[str, set[tuple[int, str, str]]] = defaultdict(set)
    used: set[tuple[int, str, str]] = set()
    for number, base in enumerate(settings):
        for case, changes in (base.get("cases") or {"": {}}).items():
            variant = _with(base, changes.get("set", {}))
            keys = list(_of_system(base, variant, remapped))
            for key in keys + ["swept B"] * (varies_b and bool({"B", "scaled B"} & set(keys))):
                found[key].add((number, case, ""))
            for name in changes.get("observations") or variant["observations"]:
                used.add((number, case, name))
                for key in _of_set(variant["observations"][name]):
                    found[key].add((number, case, name))
    return [(words + _scope(found[key], used), text) for key, (words, text) in _WORDS.items() if key in found]


def _scope(holds: set[tuple[int, str, str]], used: set[tuple[int, str, str]]) -> str:
    """Say where something holds, given the settings, cases and sets where it does and all that there are."""
    settings, cases, sets = ({each[at] for each in holds} for at in range(3))
    all_settings, all_cases = ({each[at] for each in used} for at in range(2))
    parts = []
    for kind, names, partly in (
        ("case", cases, cases != all_cases),
        ("set", sets, sets != {""} and sets != {name for _, case, name in used if case in cases}),
    ):
        parts += [f"{kind}{'s' * (len(names) > 1)} {listed(sorted(map(str, names)))}"] * partly
    parts += [f"{len(settings)} of the {len(all_settings)} settings"] * (settings != all_settings)
    return f" ({'; '.join(parts)})" * bool(parts)


def _with(config: Config, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Apply dotted keys to a stored experiment. It is not validated, since its files may be gone."""
    changed = deepcopy({key: value for key, value in config.items() if key != "sweep"})
    for key, value in settings.items():
        with suppress(ValueError):  # a position in a list of defaults, which bears on nothing here
            assign(changed, key, deepcopy(value), None)
    return changed


def _of_system(base: Config, case: Config, remapped: bool | None) -> Iterator[str]:
    """Yield what flatters one case, apart from its observations. A sweep stores no fields, so ``remapped`` is None."""
    background, is_cycling = base.get("background") or {}, base["study"] == "cycling"
    if not (base.get("truth") or {}).get("file"):
        yield "truth"
    if remapped is None:  # a file's grid is not known, so nothing is said of it
        remapped = any(background.get(key) for key in ("spacing_km", "levels", "file"))
    if not remapped:
        yield "grid"
    method, scale = background.get("method", "draw"), background.get("error_scale", 1.0)
    is_random = has_random_error(method, background.get("file"))
    if is_random and method == "draw" and scale:
        if is_cycling:
            yield from ["first B"] * (not base.get("spin_up") and case["background_error"] == base["background_error"])
        elif case["background_error"] != base["background_error"]:
            yield from ["other B"] * any(not _changes_b(base, each) for each in base["cases"].values())
        else:
            yield "B" if scale == 1 else "scaled B"
    ensemble, makes_members = case["background_error"].get("ensemble"), is_random or method == "lag"
    if makes_members and ensemble is not None and not ensemble.get("file") and ensemble.get("weight") != 0:
        yield "members"
    if is_cycling:
        error = base["model"].get("error") or {}
        yield (
            "model" if any(error.get(key, 1) for key in ("wind_speed", "wind_direction", "noise")) else "perfect model"
        )


def _changes_b(base: Config, case: Config) -> bool:
    return _with(base, case.get("set", {}))["background_error"] != base["background_error"]


def _of_set(each: Config) -> Iterator[str]:
    """Yield what flatters one set of observations."""
    quantity = set_quantity(each)
    operator = _in_full(each["operator"], {}, OPERATOR_CHOICE)
    if _in_full(each.get("simulate_with"), operator, OPERATOR_CHOICE) == operator:
        yield "operator"
    error = _in_full(each.get("error"), usual_error(quantity, operator.get("name", "")), ERROR_CHOICE)
    noise, scale = _in_full(each.get("noise"), error, ERROR_CHOICE), each.get("noise_scale", 1.0)
    if each.get("rebuild") is not None:  # the fit mixes the noise of a station's rays, so it is no longer this model's
        noise = {}
    is_independent = noise.get("name") in _INDEPENDENT
    if not scale:
        yield "perfect"
    elif noise == error and scale <= 1 and (is_independent or not each.get("ignore_correlations")):
        yield "R" if scale == 1 else "quiet"
    if scale and is_independent and quantity in ("std", "ztd"):
        yield quantity
    bias, gross = each.get("injected_bias") or {}, each.get("gross_errors")
    has_bias, has_gross = any(bias.values()), gross is not None and gross.get("fraction") != 0
    if not (has_bias and has_gross):
        yield "no gross" if has_bias else "no bias" if has_gross else "clean"


def _in_full(given: Any, fallback: Config, choice: Choice) -> dict[str, Any]:
    """Write out an operator or an error model with its plain defaults. Without a name, it alters ``fallback``."""
    given = {"name": given} if isinstance(given, str) else dict(given or {})
    given = given if "name" in given else {**fallback, **given}
    fields = getattr(choice.kinds.get(given.get("name", "")), "model_fields", {})
    return {k: f.default for k, f in fields.items() if isinstance(f.default, str | float | int | None)} | given
