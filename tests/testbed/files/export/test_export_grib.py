"""Exports to synthetic GRIB files, read again by our reader and compared by ecCodes."""

from pathlib import Path

import numpy as np
import pytest
from support.export import AREA, LEVELS, changed_messages, delay_misfit, grib_points, read, store_run, weather

from testbed.files.gridded.grib_fields import join_sections, list_sections, split_fields

eccodes = pytest.importorskip("eccodes")
HALF = np.array([0, 0.1, 0.22, 0.4, 0.6, 0.78, 0.89, 0.96, 1.0])


def message(name, values, hour=6, edition=2, scanning=0, decimal=0, **keys):
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_pl_grib{edition}")
    latitudes, longitudes = [50.0, 54.0][:: 1 if scanning & 64 else -1], [358.0, 3.0][:: -1 if scanning & 128 else 1]
    header = {
        "centre": "ecmf",
        "dataDate": 20210301,
        "dataTime": 100 * hour,
        "Ni": 6,
        "Nj": 5,
        "scanningMode": scanning,
    }
    for end, latitude, longitude in zip(("First", "Last"), latitudes, longitudes, strict=True):
        header |= {f"latitudeOf{end}GridPointInDegrees": latitude, f"longitudeOf{end}GridPointInDegrees": longitude}
    header |= {"iDirectionIncrementInDegrees": 1.0, "jDirectionIncrementInDegrees": 1.0, "shortName": name}
    packing, bits = keys.pop("packingType", None), keys.pop("bitsPerValue", 16)
    for key, value in (header | keys).items():
        eccodes.codes_set_array(handle, key, value) if key == "pv" else eccodes.codes_set(handle, key, value)
    values = values[:: 1 if scanning & 64 else -1, :: -1 if scanning & 128 else 1]
    values = (values.T if scanning & 32 else values).copy()
    if scanning & 16:
        values[1::2] = values[1::2, ::-1]
    eccodes.codes_set(handle, "bitmapPresent", int(np.isnan(values).any()))
    eccodes.codes_set(handle, "decimalScaleFactor", decimal)
    eccodes.codes_set(handle, "bitsPerValue", 0 if decimal else bits)
    eccodes.codes_set_values(handle, np.nan_to_num(values.ravel(), nan=9999))
    if packing:
        eccodes.codes_set(handle, "packingType", packing)
    found = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return found


def on_pressure_levels(names="t q z u", hours=(0, 6), fields=None, **keys):
    return [
        message(name, (fields or weather(hour))[name][..., k], hour, level=int(p / 100), **keys)
        for hour in hours
        for k, p in enumerate(LEVELS)
        for name in names.split()
    ]


def export(command, messages, area=AREA):
    Path("model.grib").write_bytes(b"".join(messages))
    states = store_run("model.grib", area=area)
    done = command("export", "run", "--like", "model.grib", "-o", "new.grib")
    assert done.status == 0, done.err
    return *states, done


@pytest.mark.parametrize(
    "keys",
    [
        {"edition": 1},
        {"edition": 1, "scanning": 64, "names": "t r z u", "decimal": 2},
        {"scanning": 128, "names": "t r gh u", "decimal": 2},
        {"scanning": 32 + 64},
        {"scanning": 16},
        {"packingType": "grid_ccsds"},
        {"packingType": "grid_complex_spatial_differencing"},
        {"packingType": "grid_ieee"},
    ],
    ids=str,
)
def test_the_export_is_the_analysis_and_nothing_else_changes(keys, command):
    background, analysis, _ = export(command, on_pressure_levels(**keys))
    found = read("new.grib")
    assert delay_misfit(background, analysis, found) < 0.003
    np.testing.assert_allclose(found.temperature, analysis.temperature, atol=6e-3)
    pairs = changed_messages("model.grib", "new.grib")
    assert {(old["shortName"], old["validityTime"]) for old, _ in pairs} == {
        (name, 600) for name in keys.get("names", "t q z u").split()[:3]
    }
    before, after = (read(name, area=None).temperature for name in ("model.grib", "new.grib"))
    after = after.copy()
    after[1:4, 1:5] = before[1:4, 1:5]
    np.testing.assert_allclose(after, before, rtol=0, atol=3e-4 if keys == {"edition": 1} else 1e-9)  # R's last bit


def test_a_wider_range_takes_more_bits_only_to_keep_other_points(command):
    *_, done = export(command, on_pressure_levels(bitsPerValue=10))
    assert "takes 11 bits for 10" in done.err
    for old, new in changed_messages("model.grib", "new.grib"):
        (latitude, longitude, before), after = grib_points(old), grib_points(new)[2]
        outside = ~AREA.contains(latitude, longitude)
        assert new["step"] <= old["step"] and np.abs(after - before)[outside].max() < old["step"] / 100


def test_a_whole_field_keeps_its_bits(command):
    background, analysis, done = export(command, on_pressure_levels(bitsPerValue=10), area=None)
    assert done.err == "" and {new["bitsPerValue"] for _, new in changed_messages("model.grib", "new.grib")} == {10}
    assert delay_misfit(background, analysis, read("new.grib", area=None)) < 0.01


def test_packing_too_coarse_for_the_increment_gets_a_warning(command):
    *_, done = export(command, on_pressure_levels(bitsPerValue=1))
    assert "its zenith delays miss the analysis's by" in done.err


def test_constant_fields_and_bitmaps_take_an_increment(command):
    fields = weather()
    fields["t"][..., -1], fields["q"][0, 0] = 216.0, np.nan
    _, analysis, done = export(command, on_pressure_levels(hours=[6], fields=fields))
    assert "'t' at 50 hPa" in done.err or "more like it" in done.err
    np.testing.assert_allclose(read("new.grib").temperature, analysis.temperature, atol=1e-3)
    np.testing.assert_allclose(read("new.grib").specific_humidity, analysis.specific_humidity, rtol=1e-3)
    for old, new in changed_messages("model.grib", "new.grib"):
        np.testing.assert_array_equal(*(grib_points(each)[2] == 9999 for each in (old, new)))


def test_model_levels_change_with_their_geopotential_but_not_the_orography(command):
    fields = weather(pressure=1e5 * (HALF[1:] + HALF[:-1])[::-1] / 2)
    hybrid = {"typeOfLevel": "hybrid", "PVPresent": 1, "pv": np.r_[0 * HALF, HALF]}
    messages = [message(n, fields[n][..., k], **hybrid, level=8 - k) for n in "tqz" for k in range(8)]
    messages += [message("lnsp", np.log(fields["sp"]), **hybrid, level=1)]
    messages += [message("z", fields["orog"] + fields["u"][..., 0], typeOfLevel="surface")]
    background, analysis, _ = export(command, messages)
    assert delay_misfit(background, analysis, read("new.grib")) < 0.003
    pairs = changed_messages("model.grib", "new.grib")
    assert len(pairs) == 25 and Path("new.grib").read_bytes().endswith(messages[-1])
    top = next(pair for pair in pairs if (pair[0]["shortName"], pair[0]["level"]) == ("z", 1))
    rise = (grib_points(top[1])[2] - grib_points(top[0])[2]).max() / 9.75
    assert rise == pytest.approx((analysis.heights - background.heights)[..., -1].max(), rel=0.01)


def test_other_fields_of_a_message_and_the_bytes_between_messages_stay(command):
    plain = on_pressure_levels("u t q z", hours=[6])
    joined = [
        join_sections(plain[0], [s for j in range(4) for n, s in list_sections(plain[i + j]) if n >= 4 or not j])
        for i in range(0, len(plain), 4)
    ]
    background, analysis, _ = export(command, [b"HEADER\r\r\n" + each for each in joined] + [b"\0\0end"])
    assert delay_misfit(background, analysis, read("new.grib")) < 0.003
    first, *new = Path("new.grib").read_bytes().removesuffix(b"\0\0end").split(b"HEADER\r\r\n")
    assert first == b"" and len(new) == len(joined)
    for one, other in zip(joined, new, strict=True):
        assert [a == b for a, b in zip(split_fields(one), split_fields(other), strict=True)] == [True] + [False] * 3
        assert [s for s in list_sections(one) if s[0] not in (5, 7)] == [
            s for s in list_sections(other) if s[0] not in (5, 7)
        ]


def test_further_fields_take_their_increments(command):
    fields = weather()
    messages = on_pressure_levels("t q z crwc u", [6], fields | {"crwc": fields["q"] / 10})
    Path("model.grib").write_bytes(b"".join(messages))
    _, analysis = store_run("model.grib", fields=["rain"])
    assert command("export", "run", "--like", "model.grib", "-o", "new.grib").status == 0
    np.testing.assert_allclose(read("new.grib", fields=["rain"]).fields["rain"], analysis.fields["rain"], rtol=1e-4)
    assert {old["shortName"] for old, _ in changed_messages("model.grib", "new.grib")} == {"t", "q", "z", "crwc"}
