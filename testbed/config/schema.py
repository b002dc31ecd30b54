"""The building blocks of every study's schema."""

import inspect
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
import pydantic
import xarray as xr
from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, NonNegativeFloat, model_validator
from pydantic_core import PydanticCustomError, core_schema

from operators import Array, State
from testbed.config import plugins
from testbed.config.faults import Fault, faults_in, faults_of, raise_all, with_unknown
from testbed.files.dates import parse_times
from testbed.files.in_memory import is_dataset_name, named_dataset, with_names
from testbed.files.profiles import reference_family
from testbed.support.errors import InputError, suggest


def problem(message: str, *keys: str | int) -> PydanticCustomError:
    """Create the error that a validator raises for a bad key, so that the user is shown the key's line.

    Parameters
    ----------
    message : str
        What is wrong and what to do. It is printed after the dotted key.
    *keys : str or int
        The path to the key from the section that is being validated; none for the section itself.

    Returns
    -------
    pydantic_core.PydanticCustomError
        The error to raise. `Document.validate` turns it into an `InputError`.
    """
    return Fault(keys, message).as_error()


def require_named(what: str, name: object, known: Iterable[str], *keys: str) -> None:
    """Refuse a reference to a case, set or model that the experiment does not define.

    Parameters
    ----------
    what : str
        The kind of thing referred to, such as "case".
    name : object
        The reference. None is accepted.
    known : iterable of str
        The names that are defined.
    *keys : str
        Where to report the error, as for `problem`.
    """
    known = list(known)
    if name is not None and name not in known:
        hint = suggest(name, known) if known else "the experiment has none"
        raise problem(f"no {what} is named '{name}'; {hint}", *keys)


class Section(BaseModel):
    """A mapping in an experiment. Unknown keys are errors, and an empty section takes its defaults."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)
    # For a key whose None stands for another value: the property, or else the experiment's key, that gives it.
    fallbacks: ClassVar[dict[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _accept_empty(cls, data: Any) -> Any:
        return {} if data is None else data

    @model_validator(mode="wrap")
    @classmethod
    def _gather_faults(cls, data: Any, handler: Any, info: pydantic.ValidationInfo) -> Any:
        """Report unknown keys, bad values, and the conflicts between the keys that are valid, all together."""
        try:
            return handler(data)
        except pydantic.ValidationError as error:
            if not isinstance(data, dict):
                raise
            extra = (each for each in error.errors() if each["type"] in ("extra_forbidden", "invalid_key"))
            unknown = [each["loc"][0] for each in extra if len(each["loc"]) == 1]
            faults = with_unknown(faults_in(error), unknown, cls.model_fields, "key")
            conflicts = _conflicts(cls, data, faults, info)
            if not (unknown or conflicts):
                raise
        return raise_all(faults + conflicts)


@cache
def _adapter(section: type[Section], key: str) -> pydantic.TypeAdapter:
    """Make the validator of one of a section's keys. Its value goes in a tuple, which takes any configuration."""
    annotation: Any = section.model_fields[key].rebuild_annotation()
    return pydantic.TypeAdapter(tuple[annotation], config=pydantic.ConfigDict(coerce_numbers_to_str=True))


def _conflicts(section: type[Section], data: dict[Any, Any], faults: list[Fault], info: Any) -> list[Fault]:
    """Run a faulty section's checks across keys, as far as they need only the valid ones.

    Pydantic skips these checks. Here they get an instance that lacks the faulty keys, and so stop at the first use of
    one: no default stands in for what the user meant, and no error follows from another.
    """
    checks = [
        each.func for each in section.__pydantic_decorators__.model_validators.values() if each.info.mode == "after"
    ]
    faulty = {fault.keys[0] for fault in faults if fault.keys}
    if not checks or not all(fault.keys for fault in faults) or set(data) - set(section.model_fields) - faulty:
        return []
    faulty |= {fault.meant for fault in faults if len(fault.keys) == 1 and fault.meant not in data}
    valid, found = {}, []
    for key in set(data) - faulty:
        try:
            (valid[key],) = _adapter(section, key).validate_python((data[key],), context=info.context)
        except Exception:
            faulty.add(key)
    partial = section.model_construct(set(data), **valid)
    for key in faulty:
        vars(partial).pop(key, None)
    vars(partial)["model_dump"] = None  # it would pass over the keys that are lacking
    for check in checks:
        with suppress(Exception):
            found += faults_of(check, *(partial, info)[: len(inspect.signature(check).parameters)])
    # An unknown key may have been meant as any of those that were not given.
    has_unknown = not set(data) <= set(section.model_fields)
    return [fault for fault in found if not has_unknown or (fault.keys and fault.keys[0] in valid)]


class Named(Section):
    """A section that is one of several kinds, chosen by name."""

    name: ClassVar[str]

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        # A user's class takes its class name, unless it sets `name` or inherits one from a built-in kind.
        ours = [base for base in cls.__mro__ if base.__module__.startswith("testbed.")]
        if cls not in ours and not any("name" in vars(base) for base in (cls, *ours)):
            cls.name = cls.__name__


class Choice:
    """An annotation for a field that takes one of several kinds, as a name or as ``{name: ..., option: ...}``.

    The name may also be "my_file.py:Name", or that of an entry point in the group ``gnss_testbed.<what>``.

    Parameters
    ----------
    what : str
        What messages and the YAML reference call the choice, such as "operator".
    base : type
        The class from which every kind derives, a user's own included.
    kinds : iterable of type
        The built-in kinds, each with a ``name``.
    """

    def __init__(self, what: str, base: type[BaseModel], kinds: Iterable[Any]) -> None:
        self.what, self.base = what, base
        self.kinds: dict[str, Any] = {kind.name: kind for kind in kinds}

    def build(self, value: Any, context: Mapping[str, Any] | None = None) -> Any:
        """Validate a name, or a mapping of a name and options, as an instance of that kind."""
        if isinstance(value, self.base):
            return value
        options = {"name": value} if isinstance(value, str) else value
        if not isinstance(options, dict) or not isinstance(options.get("name"), str):
            raise problem(f"give the {self.what}'s name, alone or as 'name:'; choose from {', '.join(self.kinds)}")
        options = dict(options)
        name = options.pop("name")
        kind = self.kind(name, context)
        if unknown := [key for key in options if key not in kind.model_fields]:
            faults = faults_of(lambda: kind.model_validate(options, context=context))
            raise_all(with_unknown(faults, unknown, kind.model_fields, f"option of {name}"))
        return kind.model_validate(options, context=context)

    def kind(self, name: str, context: Mapping[str, Any] | None) -> Any:
        """Return the class of this name: ours, or a user's."""
        return self.kinds.get(name.lower()) or self._load_plugin(name, context)

    def _load_plugin(self, name: str, context: Mapping[str, Any] | None) -> Any:
        """Find a user's class: among those already defined, in a Python file, or at an entry point."""
        file, _, attribute = name.rpartition(":")
        try:
            if kind := plugins.in_memory(name, self.base):
                return kind
            if file.endswith(".py") or name.endswith(".py"):
                file, attribute = (name, "") if name.endswith(".py") else (file, attribute)
                return plugins.from_file(find_file(file, context), attribute, self.base, self.what)
            installed = plugins.installed(self.what)
            if name in installed:
                return plugins.from_entry_point(installed[name], self.base, self.what)
        except InputError as error:
            raise problem(str(error), "name") from None
        hint = "name your own as FILE.py:Class" if file else suggest(name, [*self.kinds, *installed])
        raise problem(f"unknown {self.what} '{name}'; {hint}", "name")

    def dump(self, value: Any) -> dict[str, Any]:
        """Convert an instance to the mapping from which `build` makes it again."""
        ours = self.kinds.get(getattr(value, "name", "")) is type(value)
        return {"name": value.name if ours else plugins.reference(type(value)), **value.model_dump(mode="json")}

    def __get_pydantic_core_schema__(
        self, source: Any, handler: pydantic.GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(
            lambda value, info: self.build(value, info.context),
            serialization=core_schema.plain_serializer_function_ser_schema(self.dump),
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: pydantic.GetJsonSchemaHandler) -> dict[str, Any]:
        forms: list[dict[str, Any]] = [{"enum": [*self.kinds, *plugins.installed(self.what)]}]
        from_file = {"type": "string", "pattern": r"\.py:\w+$"}
        forms += [from_file, {"type": "object", "properties": {"name": from_file}, "required": ["name"]}]
        for name, kind in self.kinds.items():
            form = dict(handler.resolve_ref_schema(handler(kind.__pydantic_core_schema__)))
            forms.append(form | {"properties": {"name": {"const": name}, **form["properties"]}})
        return {"anyOf": forms}


def find_file(name: str, context: Mapping[str, Any] | None) -> str:
    """Resolve a path or a glob that an experiment gives, and refuse it if no file matches.

    Parameters
    ----------
    name : str
        The path or glob. A reference atmosphere, such as "afgl:NAME", is returned unchanged.
    context : mapping or None
        The validation context of `Document.validate`. A relative path is sought in the experiment's folder and then
        in the working folder, or only in the latter if it was given with ``--set``.

    Returns
    -------
    str
        The absolute path or glob.
    """
    if reference_family(name):
        return name
    if is_dataset_name(name):
        raise problem("is an xarray Dataset, which can stand only for a model's file; write it, and name that file")
    path, context = Path(name).expanduser(), context or {}
    folders = [Path.cwd()]
    if context.get("folder") and not any(name in override for override in context.get("overrides", ())):
        folders.insert(0, context["folder"])
    for folder in folders:
        candidate = (folder / path).absolute()
        if candidate.exists() or any(Path(candidate.anchor).glob(str(candidate.relative_to(candidate.anchor)))):
            return str(candidate.resolve())
    raise problem(f"no such file: {name}" + ("" if path.is_absolute() else f" (looked in {folders[0]})"))


def _name_model(given: Any) -> Any:
    """Replace a dataset by its name, and say what to do with what is nearly one."""
    if isinstance(given, State):
        raise problem("is a state; give testbed.to_dataset(state)")
    if isinstance(given, xr.DataArray):
        raise problem("is one DataArray; give the Dataset that has all the model's variables")
    if isinstance(given, list) and any(map(is_dataset_name, with_names(given))):
        raise problem("takes one dataset; join these with xarray's merge or concat")
    return with_names(given)


def _find_model(name: str, info: pydantic.ValidationInfo) -> str:
    """Do as `find_file` does, but also accept the name of a dataset that is in memory."""
    if not is_dataset_name(name):
        return find_file(name, info.context)
    try:
        named_dataset(name)
    except InputError as error:
        raise problem(str(error)) from None
    return name


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str | xr.Dataset | xr.DataArray | State) else given


def _parse_time(time: Any) -> Any:
    """Parse a time in any format that tables may use. Pydantic would take a bare number as seconds since 1970."""
    if not isinstance(time, str | int):
        return time
    try:
        (parsed,) = parse_times(pd.Series([str(time)]))
    except ValueError as error:
        raise problem(str(error)) from None
    return parsed.astype("datetime64[us]").item()


def _to_utc(time: datetime) -> datetime:
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def _ascending(pair: tuple[float, float], limit: float) -> tuple[float, float]:
    """Refuse a range [from, to] that does not ascend, or that goes beyond ±limit."""
    if not -limit <= pair[0] < pair[1] <= limit:
        raise problem(f"give [from, to], ascending and within {-limit:g} to {limit:g}")
    return pair


def eastward(pair: tuple[float, float]) -> tuple[float, float]:
    """Make [west, east] in degrees ascend: [170, −170] becomes [170, 190], and [350, 10] becomes [−10, 10]."""
    west, east = pair
    if abs(west) > 360 or not -360 <= east <= max(360, west + 360):
        raise problem("give [west, east] in degrees, within -360 to 360")
    if east < west:
        east += 360 * np.ceil((west - east) / 360).item()
    return (west - 360, east - 360) if 360 < east < west + 360 else (west, east)


def _wide(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] == pair[1]:
        raise problem("west and east are the same meridian; give [0, 360] for the globe")
    return pair


File = Annotated[str, AfterValidator(lambda name, info: find_file(name, info.context))]
Time = Annotated[datetime, BeforeValidator(_parse_time), AfterValidator(_to_utc)]
Angle = Annotated[float, Field(ge=0, le=90)]  # an elevation or a zenith angle, in degrees
Latitudes = Annotated[tuple[float, float], AfterValidator(lambda pair: _ascending(pair, 90))]
Longitudes = Annotated[tuple[float, float], AfterValidator(eastward), AfterValidator(_wide)]


# Names of sets and cases become parts of metrics' and files' names.
Label = Annotated[str, pydantic.StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$", max_length=60)]


Files = Annotated[list[File], Field(min_length=1), BeforeValidator(_as_list)]
# From Python, an xarray Dataset may stand for a model's file. The experiment then holds a name for it.
ModelFile = Annotated[str, BeforeValidator(_name_model), AfterValidator(_find_model)]
ModelFileList = Annotated[list[ModelFile], Field(min_length=1), BeforeValidator(_as_list)]


def with_single_error(message: str) -> pydantic.WrapValidator:
    """Make the annotation that replaces pydantic's error for each alternative of a union by one message."""

    def validate(value: object, handler: pydantic.ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(value)
        except ValueError:
            raise problem(message) from None

    return pydantic.WrapValidator(validate)


_Profile = Annotated[dict[float, NonNegativeFloat], Field(min_length=1)]
ByHeight = Annotated[
    NonNegativeFloat | _Profile,
    with_single_error("give a number, or a mapping of heights in m to numbers; none negative"),
]
_Directions = Annotated[dict[float, float], Field(min_length=1)]
DirectionByHeight = Annotated[
    float | _Directions, with_single_error("give degrees, or a mapping of heights in m to degrees")
]


def at_heights(profile: float | dict[float, float], heights: Array, period: float | None = None) -> Array:
    """Evaluate a `ByHeight` option at some heights.

    Parameters
    ----------
    profile : float or dict
        A constant, or values by height in m. These are interpolated linearly, and constant beyond the ends.
    heights : numpy.ndarray
        In m, of any shape.
    period : float, optional
        360 for directions in degrees, which turn the shorter way between two heights.

    Returns
    -------
    numpy.ndarray
        The values, with the shape of ``heights``.
    """
    points = sorted(profile.items()) if isinstance(profile, dict) else [(0.0, profile)]
    levels, values = np.array(points).T
    return np.interp(heights, levels, np.unwrap(values, period=period) if period else values)
