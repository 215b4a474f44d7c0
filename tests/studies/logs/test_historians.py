"""One run of the tanks, as historians, databases and loggers export it, must give the estimates of the clean file."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

CASES = Path(__file__).parents[2] / "cases" / "logs"
CLEAN = pd.read_csv(CASES / "clean.csv", parse_dates=["timestamp"])
SIGNALS = CLEAN[["pump", "level"]]
STAMPS, ELAPSED = CLEAN.timestamp, 4 * CLEAN.index.to_numpy()
UNIX = 1710410400 + ELAPSED
GAP = pd.read_csv(CASES / "clean_gap.csv").level.isna()
LONG = CLEAN.melt("timestamp", var_name="tag")


@pytest.fixture(scope="module")
def design(case):
    return case("logs/tanks-in-metres", "certified")[1]


@pytest.fixture
def run(design, tmp_path):
    """The replay of files in tests/cases, or of tables and bytes that are saved first."""

    def saved(k, log):
        if isinstance(log, str) and "\n" not in log:
            return CASES / log
        log = log.to_csv(index=False) if isinstance(log, pd.DataFrame) else log
        (tmp_path / f"log{k}.dat").write_bytes(log.encode() if isinstance(log, str) else log)
        return tmp_path / f"log{k}.dat"

    def replay(*logs, columns=None, units=None, **format):
        options = gs.LogOptions(format=gs.LogFormat(**format), columns=columns or {}, units=units or {})
        return gs.estimate(design, [saved(k, log) for k, log in enumerate(logs)], options)

    return replay


@pytest.fixture
def same(run):
    def check(replay, reference="clean.csv", tolerance=1e-9):
        expected = run(reference).to_pandas()
        found = replay.to_pandas()
        assert found.assign(t=found.t - found.t[0]).to_numpy() == pytest.approx(expected.to_numpy(), abs=tolerance)

    return check


def timed(**columns):
    return pd.concat([pd.DataFrame(columns), SIGNALS], axis=1)


def headed(header, *columns):
    return header + "\n" + pd.concat(columns, axis=1).to_csv(index=False, header=False)


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(f"export/{name}.csv", content)
    return file.getvalue()


def matlab(**variables):
    savemat(file := io.BytesIO(), variables, do_compression=True)
    return file.getvalue()


def one_tag(name):
    return CLEAN[["timestamp", name]].set_axis(["Timestamp", "Value"], axis=1)


FILES = """per_tag_time.csv tag_over_time_value.csv long_on_change.csv long_same_times.csv long_influx.csv epoch_ms.csv
epoch_s.csv epoch_t_stamp.csv serial_time.csv datenum.csv camel_unit.csv micro_unit.csv minute_stamps_with_elapsed.csv
split_ymd.csv toa5_cm.dat cell_units_cm.csv grafana_units.csv grafana_undefined_sparse.csv sql_null_sparse.csv
go_time.csv plc_dt.csv r_rownames.txt zip_times_differ.xlsx log.parquet log.mat log.csv.gz log.zip"""
CHANGES = CLEAN[CLEAN.pump.diff() != 0].reset_index(drop=True)
SPARSE = CHANGES.timestamp, CHANGES.pump
TEXT = CLEAN.to_csv(index=False).encode()
LAYOUTS = {
    "long, by tag, newest first": LONG[::-1],
    "long with a description and a unit": LONG.assign(
        about=LONG.tag + " of the lower tank",
        value=np.where(LONG.tag == "level", 100, 1) * LONG.value,
        Unit=LONG.tag.map({"level": "cm", "pump": "V"}),
    ),
    "long with a tag of words": pd.concat([LONG, LONG[:20].assign(tag="mode", value="AUTO")]).sort_values("timestamp"),
    "long with other tags at other times": pd.concat([LONG, LONG[:30].assign(tag="x", timestamp=STAMPS[0])]),
    "long with unusual names": LONG.set_axis(["Zeit", "Messstelle", "Zahl"], axis=1),
    "long with a column for each type": pd.DataFrame(
        {
            "tagpath": LONG.tag,
            "intvalue": LONG.value.where(LONG.value == 3),
            "floatvalue": LONG.value.where(LONG.value != 3),
            "dataintegrity": 192,
            "t_stamp": np.tile(1000 * UNIX, 2),
        }
    ),
    "long with the tag as the measurement": LONG.set_axis(["_time", "_measurement", "_value"], axis=1).assign(
        _field="value"
    ),
    "long as Parquet": LONG.to_parquet(),
    "the tag over its time": headed("pump,,level,", *SPARSE, STAMPS, CLEAN.level),
    "the tag over its value": headed(",pump,,level", *SPARSE, STAMPS, CLEAN.level),
    "numbered times": headed("Time,pump,Time.1,level", *SPARSE, STAMPS, CLEAN.level),
    "times after values": headed("level,level_time,pump,pump_time", CLEAN.level, STAMPS, *SPARSE[::-1]),
    "the tag in the time's name": headed("pump Time,Value,level Time,Value", *SPARSE, STAMPS, CLEAN.level),
    "tags under the header": headed("Time,Value,Time,Value\n,pump,,level", *SPARSE, STAMPS, CLEAN.level),
    "numbers for each tag's time": headed(
        "t_pump [min],pump,t_level [s],level",
        (CHANGES.timestamp - STAMPS[0]).dt.total_seconds() / 60,
        CHANGES.pump,
        pd.Series(ELAPSED),
        CLEAN.level,
    ),
    "a second stamp that is no tag's": headed(
        "timestamp,pump,stored,level", STAMPS, CLEAN.pump, STAMPS[::-1].reset_index(drop=True), CLEAN.level
    ),
    "an archive with a file for each tag": zipped(
        pump=one_tag("pump").to_csv(index=False), level=one_tag("level").to_csv(index=False), readme="Two tags."
    ),
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "a struct": matlab(run={"time": ELAPSED, "pump": CLEAN.pump.to_numpy(), "level": CLEAN.level.to_numpy(), "k": 3}),
    "a struct for each tag": matlab(
        pump={"time": [0, 40, 80], "value": CHANGES.pump.to_numpy()},
        level={"time": ELAPSED, "value": CLEAN.level.to_numpy()},
    ),
    "microseconds since 1970": timed(ts=UNIX * 10**6),
    "nanoseconds since 1970": timed(time=UNIX * 10**9),
    "an epoch with its unit": timed(timestamp_ms=UNIX * 1000),
    "LabVIEW": timed(Time=UNIX + 2082844800),
    "file times": timed(Timestamp=(UNIX + 11644473600) * 10**7),
    "ticks": timed(Timestamp=(UNIX + 62135596800) * 10**7),
    "nanoseconds from the start": timed(elapsedNs=ELAPSED * 10**9),
    "a day of the year": timed(Year=2024, DOY=74, Hour=10, Min=ELAPSED // 60, Sec=ELAPSED % 60),
    "two meanings of mm": timed(YY=24, MM=3, DD=14, hh=10, mm=ELAPSED // 60, ss=ELAPSED % 60),
    "a date and the parts of a clock": timed(Date="2024-03-14", Hour=10, Minute=ELAPSED // 60, Second=ELAPSED % 60),
    "the parts of a date and a clock": timed(Jahr=2024, Monat=3, Tag=14, Uhrzeit=STAMPS.dt.time),
    "seconds beside minutes": timed(Time=STAMPS.dt.floor("min"), sec=ELAPSED % 60),
    "a timer with no unit beside minutes": timed(Time=STAMPS.dt.floor("min"), elapsed=1000 * ELAPSED + 77),
    "a timer of a PLC": timed(time=[f"T#{k // 60}m{k % 60}s" for k in ELAPSED]),
    "durations of Go": timed(time=[f"{k // 60}m{k % 60}s".removeprefix("0m") for k in ELAPSED]),
    "durations of ISO 8601": timed(time=[f"PT{k}S" for k in ELAPSED]),
    "dates of .NET": timed(time=[f"/Date({k}000)/" for k in UNIX]),
    "units that change with the size": CLEAN.assign(
        level=[f"{1000 * v:.1f} mm" if v < 3.1 else f"{v} m" for v in CLEAN.level]
    ),
    "units above the names": headed("Units,V,mm\nTime,pump,level", STAMPS, CLEAN.pump, 1000 * CLEAN.level),
    "a unit after a description": headed(
        "Time,pump,level\nwhen,feed pump,lower tank\n,Volts,centimetres", STAMPS, CLEAN.pump, 100 * CLEAN.level
    ),
    "dashes for units": headed("Time,pump,level\n-,-,-", STAMPS, CLEAN.pump, CLEAN.level),
    "a state that fills the gaps": CLEAN.assign(pump=CLEAN.pump.where(CLEAN.pump.diff() != 0, "No Change")),
    "a phase": CLEAN.assign(phase=np.where(ELAPSED % 40 < 20, "fill", "drain")),
    "a relay": CLEAN.assign(
        heater=np.where(ELAPSED % 8, "on", "off"), power=np.where(ELAPSED % 8, 9, 0) + ELAPSED / 99
    ),
    "a status that is no quality": CLEAN.assign(status=ELAPSED // 40),
}
for form in (
    "%Y-%m-%d %H:%M:%S.123456789 +0100 CET m=+0.000123",
    "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
    "%a %b %d %H:%M:%S CET %Y",
    "LDT#%Y-%m-%d-%H:%M:%S.000",
    "TOD#%H:%M:%S",
    "%Y-%m-%d-%H.%M.%S.000000",
    "%d-%b-%y %I.%M.%S.000000 %p",
    "%d%b%Y:%H:%M:%S",
    "[%d/%b/%Y:%H:%M:%S +0000]",
    "{ts '%Y-%m-%d %H:%M:%S'}",
    "#%m/%d/%Y %H:%M:%S#",
):
    LAYOUTS[form] = pd.concat([SIGNALS, STAMPS.dt.strftime(form)], axis=1)


@pytest.mark.parametrize("name", FILES.split())
def test_an_export_gives_the_clean_estimates(run, same, name):
    same(run(name))


@pytest.mark.parametrize("name", LAYOUTS)
def test_others_of_each_kind_do_too(run, same, name):
    same(run(LAYOUTS[name]), tolerance=1e-5)


def test_maps_name_columns_tags_and_files(run, same):
    same(run("per_tag_time.csv", columns={"pump": "pump ValueY", "level": "level ValueY"}))
    same(run(LONG.assign(tag=LONG.tag.map({"pump": 7, "level": 12})), columns={"pump": "7", "level": "12"}))
    files = "one_tag_pump.csv", "one_tag_level.csv"
    same(run(*files, columns={"pump": "one_tag_pump.csv", "level": f"{CASES / files[1]}:Value"}))
    same(run("epoch_pump_only.csv", "dated_level_only.csv"))
    with pytest.raises(gs.InputError, match=r"both pump and level.*--map pump=one_tag_pump.csv:Value"):
        run(*files, columns={"pump": "Value", "level": "Value"})
    with pytest.raises(gs.InputError, match="would be a mix"):
        run(*files, CLEAN[["timestamp", "pump"]], columns={"level": "Value"})


OTHER = CLEAN.assign(level=CLEAN.level - 2, pump=0.3)
LATER, BETWEEN = (OTHER.assign(timestamp=STAMPS + pd.Timedelta(shift)) for shift in ("1D", "2s"))


def both(column, first, second, other=OTHER):
    return pd.concat([CLEAN.assign(**{column: first}), other.assign(**{column: second})])


@pytest.mark.parametrize(
    ("log", "column", "value"),
    [
        ("two_units_interleaved.csv", "unit", "rig1"),
        ("two_runs_stacked.csv", "reactor", "R1"),
        (both("no", 1, 2), "no", "1"),
        (both("no", 1, 2).sort_values("timestamp", kind="stable"), "no", "1"),
        (both("side", "left", "right", BETWEEN).sort_values("timestamp"), "side", "left"),
        (both("side", "left", "right", BETWEEN[::4]).sort_values("timestamp"), "side", "left"),
        (both("Batch ID", 17, 18, LATER), "Batch ID", "17"),
        (both("trial", "a", "b").assign(timestamp=np.tile(ELAPSED, 2)), "trial", "a"),
        (both("host", "a", "b").melt(["timestamp", "host"], var_name="field"), "host", "a"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_rigs_and_runs_are_not_mixed(run, same, log, column, value):
    with pytest.raises(gs.InputError, match=f'"{column}".*--where "?{column}={value}'):
        run(log)
    same(run(log, where={column: value}))


def test_a_filter_that_picks_nothing_is_refused(run):
    with pytest.raises(gs.InputError, match=r'no row has "R3".*R1, R2'):
        run("two_runs_stacked.csv", where={"reactor": "R3"})
    with pytest.raises(gs.InputError, match='Did you mean "reactor"'):
        run(CLEAN.assign(reactor="R1"), where={"reacter": "R1"})
    assert len(run("two_runs_stacked.csv", where={"reactor": "*"}).estimate.time) == 60


def flagged(name, good, bad):
    return CLEAN.assign(level=CLEAN.level.mask(GAP, 0), **{name: np.where(GAP, bad, good)})


LONG_FLAGGED = LONG.assign(value=LONG.value.mask(np.r_[GAP & False, GAP], 0))
FLAGGED = {
    **{name: f"{name}.csv" for name in ("quality_words", "sentinel_9999", "sentinel_float_max")},
    "OPC DA": flagged("level.Quality", 192, 24),
    "OPC DA, uncertain": flagged("level_q", 216, 64),
    "OPC UA": flagged("StatusCode level", "0x00000000", "0x80050000"),
    "OPC UA words": flagged("level (status)", "Good_LocalOverride", "BadCommunicationError"),
    "a historian's own codes": flagged("level_quality", 100, 0),
    "a switch": flagged("level Questionable", False, True),
    "one after each signal": flagged("Quality", "Good", "Bad")
    .assign(other=1.5, Q="Good")
    .rename(columns={"Q": "Quality"}),
    "long": LONG_FLAGGED.assign(Quality=np.where(np.r_[GAP & False, GAP], 0, 192)),
    **{text: CLEAN.assign(level=CLEAN.level.mask(GAP, text)) for text in (-999.25, 32767, 9.9e37, "Scan Off", "\\N")},
}


@pytest.mark.parametrize("name", FLAGGED)
def test_a_bad_value_is_a_gap_with_a_note(run, same, name):
    replay = run(FLAGGED[name])
    same(replay, "clean_gap.csv")
    assert any(f'"level": skipped {GAP.sum()} ' in note for note in replay.signals.notes)


def test_flags_and_sentinels_can_be_overruled(run, same):
    same(run(CLEAN.assign(Quality=np.where(GAP, "Bad", "Good")), keep_flagged=True))
    same(run(CLEAN.assign(level=CLEAN.level.mask(GAP, -1)), missing=[-1]), "clean_gap.csv")
    near = run(CLEAN.assign(upper=9980 + ELAPSED / 4)).signals.log["upper"]
    assert np.isfinite(near).all() and 9999 in near


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        ("stamp_1970.csv", r"stamp_1970.csv: line \d+: this row is 1.71e\+09 s from the others"),
        (timed(timestamp=np.where(ELAPSED == 20, 0, UNIX)), "line 7: this row"),
        (CLEAN.assign(timestamp=STAMPS.mask(ELAPSED == 20, pd.Timestamp("2024-04-14"))), "line 7: this row"),
        ("minute_stamps.csv", "too coarse"),
        (timed(Time=1000 * ELAPSED), "states no unit.*--unit t="),
        (timed(**{"time [scans]": ELAPSED}), '"scans" is no known unit'),
        (SIGNALS, r"pump, level.*--sample-time"),
        (CLEAN.rename(columns={"level": "level [notches]"}), "no conversion"),
        (CLEAN.assign(level=CLEAN.level.astype(str) + " bar"), "different things"),
        (LONG.replace("level", "LT101"), "among pump, LT101"),
        (CLEAN.to_csv(index=False) + OTHER.to_csv(index=False), "starts again"),
        (headed("Time,pump,Time,level", CLEAN.pump * np.nan, CLEAN.pump, STAMPS, CLEAN.level), "have no times"),
        (gzip.compress(TEXT)[:-20], "cannot be read as a compressed file"),
        (LONG.to_parquet()[:40] + b"PAR1", "cannot be read as a Parquet file"),
        (matlab(note="text"), "no vector of numbers among note"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_what_would_be_misread_is_refused(run, log, cause):
    with pytest.raises(gs.InputError, match=cause):
        run(log)


def test_the_advice_on_times_and_units_works(run, same):
    assert "--unit t=mm:ss" in run("mm_ss.csv").warnings[0]
    same(run("mm_ss.csv", units={"t": "mm:ss"}))
    same(run(timed(Time=1000 * ELAPSED), units={"t": "ms"}))
    same(run(CLEAN.rename(columns={"level": "level [notches]"}), units={"level": "m"}))
    same(run(CLEAN.assign(level_cm=100 * CLEAN.level), columns={"level": "level_cm"}))
    for log in (SIGNALS, SIGNALS.to_parquet(), "minute_stamps.csv", "clean.csv"):
        same(run(log, sample_time=4))
    gappy = SIGNALS.assign(level=CLEAN.level.mask(GAP))
    same(run(gappy[["pump"]], gappy[["level"]].to_csv(index=False).replace('""', ""), sample_time=4), "clean_gap.csv")


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(log=data), lambda data: matlab(t=bytearray(data))])
def test_the_size_limit_holds_once_unpacked(run, monkeypatch, pack):
    for module in ("containers", "frames"):
        monkeypatch.setattr(f"gainsmith.studies.logs.{module}.MAX_BYTES", 10_000)
    with pytest.raises(gs.InputError, match="limit"):
        run(pack(b"t,level\n" + b"0,1\n" * 5000))


def test_timestamps_keep_their_zone(run):
    def written(replay):
        return replay.to_pandas(timestamps=True).timestamp.astype(str).iloc[[0, -1]].tolist()

    assert written(run("clean.csv"))[0] == "2024-03-14 10:00:00"
    assert written(run("clean.csv", timezone="Europe/Berlin"))[0] == "2024-03-14 10:00:00+01:00"
    autumn = timed(time=pd.date_range("2024-10-27 00:59", periods=30, freq="4s", tz="UTC").tz_convert("Europe/Berlin"))
    for log in (autumn, autumn.to_parquet()):
        assert written(run(log)) == ["2024-10-27 02:59:00+02:00", "2024-10-27 02:00:56+01:00"]


def test_the_flags_reach_the_reader(cli, design):
    gs.save_design(design, "d.json")
    both("rig", "a", "b").drop(columns="timestamp").replace(3.0357, -1).to_csv("log.csv", index=False)
    flags = "--where", "rig=a", "--sample-time", 4, "--missing", -1, "--keep-flagged"
    assert cli("estimate", "d.json", "log.csv", *flags).code == 0
    assert pd.read_csv("log-estimates.csv").t.tolist() == ELAPSED.tolist()
