"""Earth-fixed positions of satellites, from precise orbits (SP3) or Keplerian elements (YUMA)."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.files.text import Lines, read_text
from testbed.files.timescales import GPS_EPOCH, SECOND, gps_from_utc, naive_utc, to_utc
from testbed.support.errors import InputError, warn

_GM, _EARTH_ROTATION = 3.986005e14, 7.2921151467e-5  # m³/s² and rad/s, as in IS-GPS-200
_WEEK = 604800  # s
_ROLLOVER = 1024 * _WEEK  # after which a ten-bit week number rolls over
_FIRST_WEEK = 1536  # where no time is asked for, a ten-bit week is taken in the cycle from this one, in June 2009
_NODES = 10  # epochs through which the Lagrange polynomial passes
_FEWEST_NODES = 6  # with fewer, epochs 15 minutes apart give errors of more than some metres
_INERTIAL = r"(?i)J2000|J2K|EME|[GI]CR[FS]|ECI|INERT|TOD|TEME"  # names of frames that do not turn with the Earth
_RADII = (6.5e6, 1e8)  # m: the valid range of a satellite's distance from the Earth's centre


def _gps_seconds(time: datetime | str) -> float:
    return float((gps_from_utc(naive_utc(time).to_datetime64()) - GPS_EPOCH) / SECOND)


def _utc(gps_seconds: float) -> pd.Timestamp:
    return pd.Timestamp(to_utc(GPS_EPOCH + np.timedelta64(round(gps_seconds * 1e3), "ms"))[()])


def _eccentric_anomaly(mean: np.ndarray, e: np.ndarray | float) -> np.ndarray:
    """Solve Kepler's equation M = E − e sin E by Newton's method, for M from 0 to 2π."""
    eccentric = np.full(mean.shape, np.pi)
    for _ in range(12):
        eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
    return eccentric


@dataclass(frozen=True, eq=False)
class Almanac:
    """Keplerian orbits. Each element is an array [satellite], or one number for all satellites.

    A satellite with an element of NaN has no position.

    Parameters
    ----------
    satellites : sequence of str
        Names, such as "G05".
    epoch : datetime
        The UTC time at which the elements hold.
    semi_major_axis : numpy.ndarray or float
        In m.
    inclination, mean_anomaly, perigee : numpy.ndarray or float
        The inclination, the mean anomaly at the epoch and the argument of perigee, in rad.
    node : numpy.ndarray or float
        The longitude of the ascending node at the epoch, in rad.
    eccentricity : numpy.ndarray or float
        0 for a circular orbit.
    node_rate : numpy.ndarray or float
        The rate of the node's right ascension, in rad/s.
    ambiguous_week : bool
        Whether the epoch is known only modulo 1024 weeks. If so, the one nearest the time asked for is used.
    gravitational_parameter : float
        The Earth's GM in m³/s²; by default the value of IS-GPS-200.
    counts_leap_seconds : bool
        Whether the time since the epoch is counted in GPS time. If not, every UTC day counts as 86,400 s.
    """

    satellites: Sequence[str]
    epoch: datetime
    semi_major_axis: np.ndarray | float
    inclination: np.ndarray | float
    node: np.ndarray | float
    mean_anomaly: np.ndarray | float
    eccentricity: np.ndarray | float = 0.0
    perigee: np.ndarray | float = 0.0
    node_rate: np.ndarray | float = 0.0
    ambiguous_week: bool = False
    gravitational_parameter: float = _GM
    counts_leap_seconds: bool = True

    @property
    def span(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The UTC times one week before and after the epoch, between which positions are good to some kilometres."""
        return self.span_near(self.epoch)

    def span_near(self, time: datetime | str) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Return ``span``; if the week is ambiguous, in the cycle of 1024 weeks that is nearest a UTC time."""
        epoch = _gps_seconds(self.epoch)
        if self.ambiguous_week:
            epoch += _ROLLOVER * round((_gps_seconds(time) - epoch) / _ROLLOVER)
        return _utc(epoch - _WEEK), _utc(epoch + _WEEK)

    def positions(self, time: datetime | str) -> np.ndarray:
        """Calculate the satellites' positions, by IS-GPS-200, table 20-IV, without the harmonic corrections.

        Parameters
        ----------
        time : datetime or str
            UTC. It may lie outside ``span``.

        Returns
        -------
        numpy.ndarray
            Earth-fixed positions in m, [satellite, 3].
        """
        if self.counts_leap_seconds:
            elapsed = _gps_seconds(time) - _gps_seconds(self.epoch)
        else:
            elapsed = (naive_utc(time) - self.epoch) / pd.Timedelta(seconds=1)
        if self.ambiguous_week:
            elapsed -= _ROLLOVER * round(elapsed / _ROLLOVER)
        a, e = self.semi_major_axis, self.eccentricity
        mean_motion = np.sqrt(self.gravitational_parameter / a**3.0)
        mean = np.broadcast_to(self.mean_anomaly + mean_motion * elapsed, len(self.satellites))
        eccentric = _eccentric_anomaly(mean % (2 * np.pi), e) if np.any(e) else mean
        # Complex numbers hold (x, y), so that a product with exp(i angle) is a rotation.
        in_plane = a * (np.cos(eccentric) - e + 1j * np.sqrt(1 - e * e) * np.sin(eccentric))
        in_plane *= np.exp(1j * self.perigee)
        node = self.node + (self.node_rate - _EARTH_ROTATION) * elapsed
        equatorial = (in_plane.real + 1j * in_plane.imag * np.cos(self.inclination)) * np.exp(1j * node)
        return np.column_stack([equatorial.real, equatorial.imag, in_plane.imag * np.sin(self.inclination)])


@dataclass(frozen=True, eq=False)
class Ephemeris:
    """Tabulated positions of satellites.

    Parameters
    ----------
    satellites : sequence of str
        Names, such as "G05".
    seconds : numpy.ndarray
        The epochs in seconds of GPS time since 6 January 1980, ascending, [epoch].
    table : numpy.ndarray
        Earth-fixed positions in m, NaN where unknown, [epoch, satellite, 3].
    """

    satellites: Sequence[str]
    seconds: np.ndarray
    table: np.ndarray

    @property
    def span(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The first and the last epoch, in UTC."""
        return _utc(self.seconds[0]), _utc(self.seconds[-1])

    def span_near(self, time: datetime | str) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Return ``span``, which unlike an almanac's is never ambiguous."""
        return self.span

    def positions(self, time: datetime | str) -> np.ndarray:
        """Interpolate the satellites' positions with a Lagrange polynomial through ten epochs.

        Parameters
        ----------
        time : datetime or str
            UTC.

        Returns
        -------
        numpy.ndarray
            Earth-fixed positions in m, [satellite, 3]; NaN outside ``span`` and near a gap.
        """
        offsets = self.seconds - _gps_seconds(time)
        nearest = int(np.abs(offsets).argmin())
        if abs(offsets[nearest]) < 1e-6:
            return self.table[nearest].copy()
        start = max(min(int(np.searchsorted(offsets, 0)) - _NODES // 2, offsets.size - _NODES), 0)
        nodes = offsets[start : start + _NODES]
        if not nodes[0] < 0 < nodes[-1] or np.diff(nodes).max() > 2.5 * np.diff(offsets).min():
            return np.full(self.table.shape[1:], np.nan)
        if nodes.size < _FEWEST_NODES:
            warn(f"the orbits have only {nodes.size} epochs, so positions between them may be kilometres out")
        weights = [np.prod((others := np.delete(nodes, i)) / (others - node)) for i, node in enumerate(nodes)]
        return np.tensordot(weights, self.table[start : start + _NODES], 1)


def orbit_format(text: str) -> str | None:
    """Return "SP3" or "YUMA" if a text is in that format, else None."""
    if re.match(r"\s*#[a-d][PV ] ?\d{4}", text):
        return "SP3"
    return "YUMA" if re.search(r"(?im)almanac for PRN|^\s*Time of Applicability", text[:2000]) else None


def read_orbits(path: str | Path) -> Almanac | Ephemeris:
    """Read an SP3 file as an ``Ephemeris``, or a YUMA file as an ``Almanac``.

    Parameters
    ----------
    path : str or pathlib.Path
        The file, which may be gzipped.

    Returns
    -------
    Ephemeris or Almanac
        ``satellites`` has their names, and ``span`` the first and the last time in UTC. ``positions(time)`` gives the
        Earth-fixed positions in m, [satellite, 3], with NaN where one is not known.

    Raises
    ------
    InputError
        If the file is missing, damaged or of neither kind.
    """
    path = Path(path).expanduser()
    text = read_text(path)
    if (kind := orbit_format(text)) is None:
        raise InputError(f"{path}, line 1: neither an SP3 file nor a YUMA almanac")
    with Lines(path, text) as lines:
        return _read_sp3(lines) if kind == "SP3" else _read_yuma(lines)


def _satellite(code: str) -> str:
    return f"{code[0].strip() or 'G'}{int(code[1:]):02d}"


def _read_sp3(lines: Lines) -> Ephemeris:
    header = lines.take("the header").strip()
    declared, frame, scale = int(header[32:39]), header[46:51].strip(), None
    if re.match(_INERTIAL, frame):
        raise ValueError(f"the positions are in the inertial frame {frame}; give Earth-fixed ones")
    times: list[datetime] = []
    epochs: list[dict[str, list[float]]] = []
    while not (line := lines.take("EOF")).startswith("EOF"):
        if line.startswith("%c") and scale is None:
            scale = line[9:12].strip().replace("ccc", "") or "GPS"
        elif line.startswith("*"):
            *date, second = line[1:].split()
            year, month, day, hour, minute = map(int, date)
            times.append(pd.Timestamp(year, month, day, hour, minute) + pd.Timedelta(seconds=float(second)))
            if len(times) > 1 and times[-1] <= times[-2]:
                raise ValueError("this epoch is not later than the previous one; epochs must ascend")
            epochs.append({})
        elif line.startswith("P") and epochs:
            if len(line.rstrip()) < 46:
                raise ValueError("the position record is cut short; expected x, y and z in columns 5 to 46")
            position = [1e3 * float(line[start : start + 14]) for start in (4, 18, 32)]
            if max(map(abs, position)) > 999_999e3:  # the code for a missing clock, which some use here too
                position = [0.0] * 3
            if _satellite(line[1:4]) in epochs[-1]:
                raise ValueError(f"{_satellite(line[1:4])} occurs twice in one epoch; is an epoch's line missing?")
            if any(position) and not _RADII[0] < sum(x * x for x in position) ** 0.5 < _RADII[1]:
                raise ValueError("the position is not 6,500 to 100,000 km from the Earth's centre, as a satellite's is")
            epochs[-1][_satellite(line[1:4])] = position if any(position) else [np.nan] * 3
        elif epochs and not line.startswith(("V", "EP", "EV", "/*")):
            raise ValueError("expected a record of an epoch (*), a position (P) or a velocity (V)")
    satellites = list(dict.fromkeys(name for epoch in epochs for name in epoch))
    if not satellites:
        raise ValueError("the file holds no positions")
    if len(epochs) != declared:
        warn(f"{lines.path}, line 1: the header declares {declared} epochs, but the file has {len(epochs)}")
    table = np.array([[epoch.get(name, [np.nan] * 3) for name in satellites] for epoch in epochs])
    seconds = (gps_from_utc(to_utc(pd.DatetimeIndex(times), scale or "GPS")) - GPS_EPOCH) / SECOND
    return Ephemeris(satellites, seconds, table)


# How each line of a YUMA record begins, in order, and the range of its number.
_YUMA = {
    "id": (1, 210),
    "health": (0, 255),
    "eccentricity": (0, 0.5),
    "time of app": (0, _WEEK),
    "orbital incl": (0, np.pi),
    "rate of right": (-1e-6, 1e-6),
    "sqrt": (2500, 8200),
    "right ascen": (-7, 7),
    "argument of per": (-7, 7),
    "mean anom": (-7, 7),
    "af0": (-1, 1),
    "af1": (-1, 1),
    "week": (0, 9999),
}


def _yuma_record(lines: Lines) -> list[float]:
    record = []
    for key, (low, high) in _YUMA.items():
        line = lines.take(f"'{key}'")
        while key == "id" and line.lstrip().startswith("*"):
            line = lines.take("'id'")
        label, _, number = line.strip().partition(":")
        if not label.lower().startswith(key):
            raise ValueError(f"expected a line that begins '{key}'")
        record.append(float(number))
        if not low <= record[-1] <= high:
            raise ValueError(f"{number.strip()} is outside {low:g} to {high:g}")
    return record


def _read_yuma(lines: Lines) -> Almanac:
    """Read an almanac, placing a ten-bit week in the 1024 weeks from ``_FIRST_WEEK``."""
    records = []
    while lines.peek():
        records.append(_yuma_record(lines))
        if any(record[0] == records[-1][0] for record in records[:-1]):
            raise ValueError(f"PRN {records[-1][0]:.0f} occurs twice; give one almanac, not several joined")
    if len(records) == 1 or records[-1][-1] != records[-2][-1]:  # the week may have lost digits
        lines.warn_if_unfinished()
    prn, health, e, toa, inclination, node_rate, sqrt_a, node, perigee, anomaly, _, _, week = np.array(records).T
    seconds, ambiguous = week * _WEEK + toa, bool(week.max() < 1024)  # toa: time of applicability
    if ambiguous:
        first = (_FIRST_WEEK + (week[0] - _FIRST_WEEK) % 1024) * _WEEK
        seconds += _ROLLOVER * np.round((first - seconds) / _ROLLOVER)
    epoch = np.sort(seconds)[seconds.size // 2]
    age = epoch - seconds  # each record is propagated to the common epoch
    node = node - _EARTH_ROTATION * (toa + age) + node_rate * age
    anomaly = anomaly + np.sqrt(_GM) / sqrt_a**3 * age
    satellites = [f"G{number:02.0f}" for number in prn]
    a = np.where(health == 0, sqrt_a**2, np.nan)  # an unhealthy satellite has no position
    return Almanac(satellites, _utc(epoch), a, inclination, node, anomaly, e, perigee, node_rate, ambiguous)
