"""Single-observation experiments: the increments from a few observations with prescribed departures."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, gmres

from covariance import BlockCovariance
from operators import Array, Atmosphere, State
from testbed.assimilation.analysis import Analysis
from testbed.assimilation.humidity import add_increment
from testbed.assimilation.observer import Observer
from testbed.assimilation.variational import Assimilation, Minimizer
from testbed.config.limits import limit_observations
from testbed.config.schema import Label, problem, require_named
from testbed.files.datasets import to_dataset
from testbed.observing.obs_space import ObsSpace
from testbed.simulation.networks import GridNetwork
from testbed.simulation.placement import AnyNetwork
from testbed.simulation.prescribed import PrescribedSet
from testbed.simulation.sources import SimulatedSource, injection_notes
from testbed.simulation.truth import Truth
from testbed.studies.base import Result
from testbed.studies.cases import Case, resolve_cases
from testbed.studies.shared import AssimilationStudy
from testbed.support.errors import InputError, errors_at, warn
from testbed.support.progress import show_progress, step
from testbed.verification.increments import Increment, View
from testbed.verification.summary import analysis_datasets, analysis_metrics

_CASES_MAY_SET = ("truth", "observations", "network", "background_error", "minimizer")
_MAX_FOR_CLOSED_FORM = 500  # observations; each may cost one product with H B Hᵀ


class IncrementCase(Case):
    """One of several analyses."""

    label: str = Field("", description="The case's label in figures; by default its name.")


class Increments(AssimilationStudy):
    """Single-observation experiments: profiles and maps of the increments from prescribed departures.

    ``closed_form_error`` is the increment's relative distance from B Hᵀ (H B Hᵀ + R)⁻¹ d, with both in units of σb
    and d the innovations. It is given for up to 500 observations, and is small only where the analysis is linear.
    The same limits on humidity are applied to both.
    ``residual_share`` is the norm of O − A over that of O − B, both in units of σo.
    """

    truth: Truth = Field(Truth(), description="The model that serves as the background.")
    network: AnyNetwork = Field(GridNetwork(rows=1, columns=1), description="By default the domain's middle.")
    observations: dict[Label, PrescribedSet] = Field(min_length=1, description="The sets, by name.")
    cases: dict[Label, IncrementCase] = Field({}, description="Analyses. The last gives the top-level results.")
    minimizer: Minimizer = Field(Minimizer(outer_loops=1), description="One outer loop keeps the analysis linear.")
    views: dict[Label, View] = Field({"profile": View()}, description="The figures, by name.")

    _variants: dict[str, "Increments"] = PrivateAttr(default_factory=dict)

    @model_validator(mode="after")
    def _check_consistency(self, info: ValidationInfo) -> Self:
        limit_observations(sum(each.size(self.network) for each in self.observations.values()), "observations")
        for name, view in self.views.items():
            for case in view.cases or ():
                require_named("case", case, self.cases or ["analysis"], "views", name, "cases")
        self._variants = resolve_cases(self, _CASES_MAY_SET, {"views": {}}, info.context)
        for name, view in self.views.items():
            for variant in [self._variants.get(case, self) for case in view.cases or self._variants or [""]]:
                if view.variable not in (known := ["humidity", "temperature", *variant.truth.fields]):
                    advice = f"choose from {', '.join(known)}, or list it in truth.fields"
                    raise problem(f"the background has no {view.variable}; {advice}", "views", name, "variable")
        return self

    def run(self) -> Result:
        """Analyse each case in its own background, and extract every view of the increments."""
        variants = self._variants or {"analysis": self}
        main, result, increments = list(variants)[-1], Result({}), {}
        backgrounds: dict[str, tuple[Atmosphere, datetime]] = {}
        for name in [main, *list(variants)[:-1]]:
            variant, folder = variants[name], "" if name == main else f"cases/{name}/"
            with step(f"Case {name}"), show_progress(False):
                read = {"file", "member", "time", "area", "fields"}
                key = variant.truth.model_dump_json(include=read if variant.truth.file else None)
                if key not in backgrounds:  # a background that several cases share is stored with the first
                    background, time = backgrounds[key] = variant._background()
                    result.data[f"{folder}background"] = to_dataset(background, "The background", time)
                background, time = backgrounds[key]
                analysis, sigma, metrics = variant._analyse(background, time)
            result.data |= {folder + key: dataset for key, dataset in analysis_datasets(analysis, time).items()}
            result.metrics |= metrics if name == main else {}
            result.metrics |= {f"{name}.{key}": value for key, value in metrics.items() if self.cases}
            first = pd.concat(analysis.tables.values()).query("flag == 'ok'").iloc[0]
            assert isinstance(analysis.state, Atmosphere)
            place = first["latitude"], first["longitude"], float(np.nan_to_num(first.get("azimuth", 0.0)))
            increments[name] = Increment(background, analysis.state, sigma, *place)

        for name, view in self.views.items():
            dataset, metrics = view.evaluate({case: increments[case] for case in variants})
            if dataset["increment"].isnull().all():
                raise InputError(f"views.{name}.pressure_hpa: the model has no levels about {view.pressure_hpa:g} hPa")
            dataset["set_up"] = "case", [variants[case]._describe(view) for case in dataset["case"].to_numpy()]
            result.data[f"views/{name}"] = dataset.assign_attrs(title=f"Increments of {view.variable}")
            result.metrics |= {f"{name}.{key}": value for key, value in metrics.items()}
        result.notes = self._notes(variants)
        return result

    def _background(self) -> tuple[Atmosphere, datetime]:
        state, time = self.truth.build(self.seed)
        if not isinstance(state, Atmosphere):
            raise InputError(f"{self.truth.file}: holds refractivity alone; increments need temperature and humidity")
        if state.grid.is_profile:
            warn(f"{self.truth.file}: is one profile, so its increments are the same everywhere")
        return state, time

    def _analyse(self, background: Atmosphere, time: datetime) -> tuple[Analysis, Array, dict[str, float]]:
        """Analyse the prescribed departures; return the analysis, σb and the metrics."""
        observations = []
        for name, setting in self.observations.items():
            with errors_at(f"observations.{name}"):
                geometry = setting.geometry(name, background, self.network, time, self.seed)
                exact = setting.values(background, geometry)
            if not exact.ok.any():
                reasons = ", ".join(sorted(set(exact.flag))) or "there are none"
                raise InputError(f"observations.{name}: no row can be modelled ({reasons}); check network and truth")
            observations.append(SimulatedSource(name, setting, geometry, exact, self.seed).load())
        transform = self.background_error.build(background)
        analysis = Assimilation(transform, self.minimizer).run(
            background, observations, self.stream("background error")
        )
        if not analysis.n_used:
            raise InputError("observations: all were rejected, so there is no increment; relax the filters")
        found = analysis_metrics(analysis)
        metrics = {key: found[key] for key in ("n_used", "n_rejected", "chi2_per_obs", "iterations")}
        metrics["max_relative_humidity"] = analysis.max_relative_humidity or 0.0
        used = pd.concat(analysis.tables.values()).query("flag == 'ok'")
        if before := float(np.linalg.norm(used["o_minus_b"] / used["error"])):
            metrics["residual_share"] = float(np.linalg.norm(used["o_minus_a"] / used["error"])) / before
        if before and len(used) <= _MAX_FOR_CLOSED_FORM:
            exact_state, sigma = _closed_form(background, transform, observations, analysis), transform.sigma
            scale = np.where(sigma > 0, sigma, np.inf)
            miss, size = ((state.vector - exact_state.vector) / scale for state in (analysis.state, background))
            if size.any():
                metrics["closed_form_error"] = float(np.linalg.norm(miss) / np.linalg.norm(size))
        return analysis, transform.sigma, metrics

    def _describe(self, view: View) -> str:
        """Say, for a figure's caption, what the background and B of this case are."""
        source, errors = self.truth.file, self.background_error
        section = {"temperature": errors.temperature, "humidity": errors.specific_humidity, **errors.fields}.get(
            view.variable
        )
        if section is None and not errors.name:
            return f"B has no section for {view.variable}."
        length = f"B's horizontal length scale for {view.variable} is {section.length_km:g} km" if section else ""
        stored = None if view.variable in errors.fields else errors.file
        length = f"B is that of {Path(stored).name}" if stored else length
        length = f"B is {Path(errors.name).name}" if errors.name else length
        return f"The background is {Path(source).name if source else 'synthetic'}, and {length}."

    def _notes(self, variants: dict[str, "Increments"]) -> list[str]:
        sources = dict.fromkeys(variant.truth.file or "synthetic" for variant in variants.values())
        whose = "" if any(each.background_error.name for each in variants.values()) else ", and B is our own"
        notes = [f"The background is {' or '.join(sources)}. The departures are prescribed{whose}."]
        if len(variants) > 1:
            notes.append(f"The top-level metrics and files are those of the case {list(variants)[-1]}.")
        return notes + injection_notes(each for variant in variants.values() for each in variant.observations.values())


def _closed_form(
    background: Atmosphere, transform: LinearOperator, observations: Sequence[ObsSpace], analysis: Analysis
) -> State:
    """Calculate x_b + B Hᵀ (H B Hᵀ + R)⁻¹ d in the space of the observations used (Zus et al. 2015, eq. 19)."""
    masks = [(table["flag"] == "ok").to_numpy() for table in analysis.tables.values()]
    blocks = [
        each.setting.covariance(each.table.assign(model=analysis.tables[each.name]["model"].to_numpy()), keep)
        for each, keep in zip(observations, masks, strict=True)
        if keep.any()
    ]
    errors = BlockCovariance(blocks)
    used = np.concatenate(masks)
    departures = np.concatenate([table["o_minus_b"] for table in analysis.tables.values()])[used]
    selection = aslinearoperator(sparse.eye_array(used.size, format="csr")[used])
    rows = selection @ Observer().linearise(background, observations)[1] @ transform  # H U
    size = departures.size
    # Solve (I + R⁻¹ H B Hᵀ) w = R⁻¹ d, which needs only the inverse of R.
    system = LinearOperator((size, size), lambda w: w + errors.solve(rows.matvec(rows.rmatvec(w))), dtype=float)
    weights = gmres(system, errors.solve(departures), rtol=1e-9, restart=size, maxiter=2)[0]
    return add_increment(background, transform.matvec(rows.rmatvec(weights)))
