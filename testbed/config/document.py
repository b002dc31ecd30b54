"""YAML documents that keep each key's origin, so that an error can name its line or its ``--set`` option."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import yaml
from pydantic import ValidationError
from pydantic_core import PydanticCustomError
from xarray import DataArray

from testbed.config.dotted import assign
from testbed.config.faults import Fault, faults_in
from testbed.files.in_memory import with_names
from testbed.files.text import read_text
from testbed.support.errors import InputError, errors_at

Keys = tuple[str, ...]
Built = TypeVar("Built")
MAX_BYTES, MAX_DEPTH, MAX_VALUES = 1_000_000, 30, 100_000


class _Loader(yaml.SafeLoader):
    """Safe YAML in which 1e-3 is a number, and the stations NO and 0012 keep their names."""


_TAG = "tag:yaml.org,2002:"
_Loader.yaml_implicit_resolvers = {
    first: [pair for pair in pairs if pair[0] not in (_TAG + "bool", _TAG + "int")]
    for first, pairs in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(_TAG + "bool", re.compile(r"^(?i:true|false)$"), list("tTfF"))
_Loader.add_implicit_resolver(_TAG + "int", re.compile(r"^[-+]?(0|[1-9][\d_]*)$"), list("-+0123456789"))
_Loader.add_implicit_resolver(_TAG + "float", re.compile(r"^[-+]?[\d.]*\d\.?[eE][-+]?\d+$"), list("-+.0123456789"))


class _Parsed(NamedTuple):
    """YAML's data, and the `Document` attributes of the same names."""

    data: Any
    lines: dict[Keys, int]
    anchors: dict[Keys, Keys]
    errors: list[tuple[float, str]]


def _parse(text: str, source: str) -> _Parsed:
    """Parse YAML. Duplicate keys are listed as errors, and invalid or oversized documents are refused."""
    if len(text) > MAX_BYTES:
        raise InputError(f"{source}: larger than the {MAX_BYTES:,} characters that an experiment may have")
    lines: dict[Keys, int] = {}
    anchors: dict[Keys, Keys] = {}
    first_places: dict[tuple[yaml.Node, int], Keys] = {}
    errors: list[tuple[float, str]] = []
    visits = count()

    def visit(node: yaml.Node, keys: Keys) -> None:
        if len(keys) > MAX_DEPTH or next(visits) > MAX_VALUES:
            raise InputError(
                f"{source}, line {node.start_mark.line + 1}: with its aliases written out, the file nests "
                f"deeper than {MAX_DEPTH} or holds more than {MAX_VALUES:,} values"
            )
        if isinstance(node, yaml.ScalarNode):
            return
        given: dict[Keys, int] = {}
        for index, item in enumerate(node.value):
            key, child = item if isinstance(node, yaml.MappingNode) else (None, item)
            place, line = (*keys, str(key.value if key else index)), (key or child).start_mark.line + 1
            anchors[place] = first_places.setdefault((node, index), place)
            if place in given and anchors[place] == place:
                errors.append((line, f"{source}, line {line}: {'.'.join(place)}: already given on line {given[place]}"))
            lines[place] = given[place] = line
            visit(child, place)

    try:
        loader = _Loader(text.replace("\N{NO-BREAK SPACE}", " "))  # as in text copied from a web page
        root = loader.get_single_node()
        if root is not None:
            visit(root, ())
        return _Parsed(None if root is None else loader.construct_document(root), lines, anchors, errors)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        hint = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        line = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{source}{line}: not valid YAML: {error.problem}{hint}") from None
    except RecursionError:
        raise InputError(f"{source}: nests deeper than {MAX_DEPTH}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None


@dataclass
class Document:
    """Parsed YAML, with the origin of each key.

    Attributes
    ----------
    source : str
        What messages call the document: its path, or a few words.
    data : dict
        The parsed contents.
    lines : dict
        Each key's line in the file, from 1.
    folder : pathlib.Path or None
        Where relative paths are sought first.
    overrides : dict
        The text of each ``--set`` option that has been applied, by key.
    anchors : dict
        Where each key is written: elsewhere if it comes through an alias.
    errors : list
        The line and the message of each duplicate key and each ``--set`` that could not be applied, for `validate`.
    """

    source: str
    data: dict[str, Any]
    lines: dict[Keys, int] = field(default_factory=dict)
    folder: Path | None = None
    overrides: dict[Keys, str] = field(default_factory=dict)
    anchors: dict[Keys, Keys] = field(default_factory=dict)
    errors: list[tuple[float, str]] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> "Document":
        """Read a YAML file whose top level is a mapping."""
        data, lines, anchors, errors = _parse(read_text(path), str(path))
        if not isinstance(data, dict):
            raise InputError(f"{path}, line 1: an experiment is a mapping of keys, such as 'study: osse'")
        return cls(str(path), data, lines, path.absolute().parent, anchors=anchors, errors=errors)

    def override(self, settings: Iterable[str] | Mapping[str, Any], kind_of: Callable[[dict[str, Any]], Any]) -> None:
        """Apply "dotted.key=value" texts, whose values are YAML, or a mapping of dotted keys.

        ``kind_of`` takes the data, and returns the class or the `Choice` that gives their defaults.
        """
        for setting in settings:
            try:
                if isinstance(settings, Mapping):
                    key, value = setting, with_names(settings[setting])
                    value = str(value) if isinstance(value, Path) else value
                    text = f"{setting}={'<DataArray>' if isinstance(value, DataArray) else value}"
                else:
                    key, equals, written = setting.partition("=")
                    if not key or not equals:
                        raise InputError(f"--set {setting}: write it as dotted.key=value")
                    parsed, text = _parse(written, f"--set {setting}"), setting
                    value = parsed.data
                    self.errors += [(math.inf, message) for _, message in parsed.errors]
                earlier = [".".join(keys) for keys in self.overrides]
                with errors_at(f"--set {text}"):
                    assign(self.data, key.strip(), value, kind_of(self.data), self._context(), earlier)
                self.overrides[tuple(key.strip().split("."))] = text
            except InputError as error:
                self.errors.append((math.inf, str(error)))

    def validate(
        self,
        build: Callable[[Any, dict[str, Any]], Built],
        further: Callable[[Any, dict[str, Any]], list[Fault]] | None = None,
    ) -> Built:
        """Build an object from the data, or report all the errors, each at its line or its ``--set`` option.

        Parameters
        ----------
        build : callable
            Takes the data and pydantic's validation context, and returns the object.
        further : callable, optional
            Takes the same if ``build`` fails, and finds the faults that it did not reach.

        Returns
        -------
        object
            What ``build`` returns.

        Raises
        ------
        InputError
            With one line for each fault, in the file's order.
        """
        faults = []
        try:
            built = build(self.data, self._context())
            if not self.errors:
                return built
        except (ValidationError, PydanticCustomError) as error:
            faults = faults_in(error) + (further(self.data, self._context()) if further else [])
        distinct: dict[tuple, tuple[float, str]] = {}
        for fault in faults:
            keys = tuple(map(str, fault.keys))
            line, message = self._with_location(keys, fault.message)
            distinct.setdefault((line, self.anchors.get(keys, keys), fault.message), (line, message))
        errors = sorted([*self.errors, *distinct.values()], key=lambda error: error[0])
        raise InputError("\n".join(dict.fromkeys(message for _, message in errors)))

    def _context(self) -> dict[str, Any]:
        return {"folder": self.folder, "overrides": list(self.overrides.values())}

    def _with_location(self, keys: Keys, message: str) -> tuple[float, str]:
        """Prefix a message with its dotted key, and with the ``--set`` option or the line that gave the key.

        The line is returned too, to sort by. That of an option is infinite.
        """
        name = f"{'.'.join(keys)}: " if keys else ""
        words = tuple(".".join(keys).split("."))  # a key of a case or a sweep is itself dotted
        for given, text in reversed(self.overrides.items()):
            if words[: len(given)] == given or (keys and given[: len(words)] == words):
                return math.inf, f"--set {text}: {name}{message}"
        line = next((self.lines[keys[:n]] for n in range(len(keys), 0, -1) if keys[:n] in self.lines), 0)
        return line, f"{self.source}{f', line {line}' if line else ''}: {name}{message}"
