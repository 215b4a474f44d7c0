import io
import zipfile

import gainsmith as gs
import numpy as np
import pandas as pd
import pytest
from gainsmith.studies.logs import read_log

CLEAN = "t,level,pump\n0,1.5,2\n4,1.25,2\n8,1200.5,3\n12,-0.75,3\n"
LEVELS = [1.5, 1.25, 1200.5, -0.75]


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "log.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, gs.LogFormat(**options))

    return run


def stamped(*stamps, header="Time"):
    return f"{header};level\n" + "".join(f"{stamp};{k}.5\n" for k, stamp in enumerate(stamps))


def seconds(stamp):
    return pd.Timestamp(stamp).timestamp()


def workbook(**sheets):
    """The least that an xlsx file needs. A sheet is a list of rows, or the XML of its rows."""
    main, links = "http://schemas.openxmlformats.org/spreadsheetml/2006/main", "http://schemas.openxmlformats.org"
    file, numbered = io.BytesIO(), list(enumerate(sheets, 1))

    def cell(value):
        return f'<c t="inlineStr"><is><t>{value}</t></is></c>' if isinstance(value, str) else f"<c><v>{value}</v></c>"

    with zipfile.ZipFile(file, "w") as archive:
        kind = f"{links}/officeDocument/2006/relationships"
        start = f'<Relationships xmlns="{links}/package/2006/relationships">'
        book = f'<Relationship Id="r" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
        archive.writestr("_rels/.rels", f"{start}{book}</Relationships>")
        entries = "".join(f'<sheet name="{name}" sheetId="{k}" r:id="r{k}"/>' for k, name in numbered)
        archive.writestr(
            "xl/workbook.xml", f'<workbook xmlns="{main}" xmlns:r="{kind}"><sheets>{entries}</sheets></workbook>'
        )
        entries = "".join(
            f'<Relationship Id="r{k}" Type="{kind}/worksheet" Target="worksheets/sheet{k}.xml"/>' for k, _ in numbered
        )
        archive.writestr("xl/_rels/workbook.xml.rels", f"{start}{entries}</Relationships>")
        for k, name in numbered:
            rows = sheets[name]
            rows = rows if isinstance(rows, str) else "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
            archive.writestr(
                f"xl/worksheets/sheet{k}.xml", f'<worksheet xmlns="{main}"><sheetData>{rows}</sheetData></worksheet>'
            )
    return file.getvalue()


SHEET = [["Tank rig"], ["t", "level"], *zip([0, 4, 8, 12], LEVELS, strict=True)]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("pump", "Förderung").encode("cp1252"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "typeset minus": CLEAN.replace("-", "−"),
    "aligned": CLEAN.replace(",", "    "),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "title and settings": "Tank rig, run 3\nOperator,AB\nRate,0.25\n\n" + CLEAN,
    "unit row": CLEAN.replace("pump\n", "pump\ns,cm,V\n"),
    "ragged": CLEAN.replace("1.25,2", "1.25").replace("0.5,3", "0.5,3,,"),
    "repeated header": CLEAN.replace("8,", "t,level,pump\n8,"),
    "footer": CLEAN + "\nMean,300.6,2.5\n",
    "repeated row": CLEAN + "12,-0.75,3\n",
    "out of order": CLEAN.replace("4,1.25,2\n", "") + "4,1.25,2\n",
    "newest first": "t,level,pump\n" + "\n".join(CLEAN.splitlines()[:0:-1]),
    "workbook": workbook(Solids=[["Sample", "TS (%)"], [1, 2.5], [2, 2.75], [3, 2.9]], Run=SHEET),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_an_ordinary_file_reads_like_a_clean_one(read, name):
    log = read(SPELLINGS[name])
    assert (log.time.tolist(), log.numbers("level")[0].tolist()) == ([0, 4, 8, 12], LEVELS)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%d.%m.%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%a, %B %d, %Y %H:%M",
        "%Y%m%d_%H%M%S",
        "%d/%m/%Y;%H:%M:%S",
    ],
)
def test_timestamps_across_midnight(read, form):
    moments = pd.date_range("2024-03-13 23:40", periods=5, freq="10min")
    log = read(stamped(*moments.strftime(form), header="Date;Time" if ";" in form else "Time"))
    assert log.dated
    assert log.time.tolist() == [moment.timestamp() for moment in moments]


def test_times_of_day_pass_midnight(read):
    assert np.diff(read(stamped("23:58:00", "23:59:00", "00:00:30", "00:01:00")).time).tolist() == [60, 90, 30]


def test_the_repeated_hour_needs_a_zone(read):
    moments = pd.date_range("2024-10-26 23:40", periods=12, freq="15min", tz="UTC")
    text = stamped(*moments.tz_convert("Europe/Berlin").strftime("%Y-%m-%d %H:%M"))
    with pytest.raises(gs.InputError, match=r"line 8: the clock goes back an hour.*--timezone"):
        read(text)
    assert read(text, timezone="Europe/Berlin").time.tolist() == [moment.timestamp() for moment in moments]


def test_an_ambiguous_date_names_its_option(read):
    text = stamped("01/02/2024 10:00", "01/02/2024 10:05")
    with pytest.raises(gs.InputError, match=r"line 2: .*day first or month first.*--date-order dmy"):
        read(text)
    assert read(text, date_order="mdy").time[0] == seconds("2024-01-02 10:00")


def test_an_ambiguous_mark_names_its_option(read):
    text = "t;level\n0;1.250\n1;980\n"
    with pytest.raises(gs.InputError, match=r"line 2, column level: .*--decimal"):
        read(text).numbers("level")
    assert read(text, decimal=",").numbers("level")[0].tolist() == [1250, 980]


def test_bad_cells_are_no_samples_and_are_reported(read):
    cells = ["1.5", "Bad", "NA", "#DIV/0!", "", "inf", "<0.1", "2.5", "sensor cleaned"]
    values, notes, *_ = read("t,level\n" + "".join(f"{k},{cell}\n" for k, cell in enumerate(cells))).numbers("level")
    assert np.flatnonzero(np.isfinite(values)).tolist() == [0, 7]
    assert 'skipped 5 cells marked as having no value, first "Bad" at line 3' in notes[0]
    assert '"sensor cleaned" at line 10' in notes[1]


def test_names_and_units_come_from_the_header(read):
    log = read("Time [min];Level (cm);T\n;;°C\n0;1;20\n1;2;21\n")
    assert (log.find("level").series.times.unit, log.find("level").name) == ("min", "Level (cm)")
    assert (log.numbers("Level").unit, log.numbers("T").unit) == ("cm", "°C")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        ("t,level\n", "no row of values"),
        (bytes(range(256)) * 4, "neither text nor a workbook"),
        ('{"t": [0, 1]}', "JSON"),
        ("a,level\n5,1\n3,2\n", "--time"),
        ("t,level\n0,1,5\n1,2,5\n2,3,5\n", "more cells"),
        ("t,level\n0,1\n1,2\n2,3\n3,4\n0,5\n1,6\n2,7\n3,8\n", "starts again"),
        ("t,tag,level\n" + "".join(f"{k},A,1.5\n{k},B,2.5\n" for k in range(5)), "--where tag=A"),
        ("t,level,level\n0,1,2\n1,2,3\n", "2 columns are named"),
        ("t,level\n0,high\n1,low\n2,3\n", "expected numbers"),
        ("t,level" + ",x" * 6000 + "\n0,1\n", "limit of 5,000 columns"),
        (workbook(A=SHEET, B=SHEET), "--sheet"),
        (workbook(A='<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'), "limit"),
        (workbook(A=SHEET)[:300], "cannot be read as a workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_file_that_would_be_misread_is_refused(read, content, cause):
    with pytest.raises(gs.InputError, match=cause):
        read(content).numbers("level")


@pytest.mark.parametrize(
    ("path", "rows", "column", "row", "value"),
    [
        ("tanks/tanks.csv", 7500, "upper", -1, 6.264648),
        ("yeast/F4/CO2.dat", 1570, "Pressure", -1, 1.014),
        ("yeast/F4/online.CSV", 313, "JTEMP", 0, 32.205),
        ("yeast/F4/offline.csv", 21, "cX", 1, 1.85),
        ("bmp/AMPTSV2.csv", 49, "Cellulose Volume", 2, 141.72),
        ("bmp/tum-bottles.xlsx", 742, "4", 2, 19.5),
        ("exports/with_comments.lvm", 9, "Temperatura", 1, 5.310735),
        ("exports/tclab_step_test.csv", 901, "T1", -1, 61.84),
    ],
)
def test_real_exports_read_unedited(data, path, rows, column, row, value):
    log = read_log(data / path)
    assert (len(log.time), log.numbers(column)[0][row]) == (rows, value)


def test_a_real_event_log_is_refused(data):
    with pytest.raises(gs.InputError, match="no time series"):
        read_log(data / "exports" / "dasgip-event-log.csv")


def test_a_log_with_both_kinds_of_time_aligns_with_a_dated_one(tank_design):
    moments = pd.date_range("2024-05-01", periods=9, freq="4s")
    online = pd.DataFrame({"time": moments, "pump": 1.0, "level": 2.0})
    laboratory = pd.DataFrame({"ts": moments[4::4], "t": [0, 16], "upper": [3.0, 4.0]})
    truth = gs.estimate(tank_design, [online, laboratory]).signals.log
    assert truth.time[np.isfinite(truth["upper"])].tolist() == [16, 32]
