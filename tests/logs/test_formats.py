"""The same data, however it was saved, reads the same."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

import safectl_lite as sl
from safectl_lite.runtime import limits

T, U = 0.5 * np.arange(40), np.repeat([20.0, 1250.5], 20)
Y = np.round(np.random.default_rng(0).normal(0, 900, 40), 2)
DATA = np.column_stack([T, U, Y])


def lines(separator=",", cell="{:g}".format, header=("t", "u", "y")):
    return [separator.join(header), *(separator.join(map(cell, row)) for row in DATA)]


def comma(value):
    return f"{value:g}".replace(".", ",")


def read(tmp_path, content, **options):
    path = tmp_path / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
    return sl.read_log(path, **options)


def assert_same(log):
    assert (log.dt, log.u.tolist(), log.y.tolist()) == (0.5, U.tolist(), Y.tolist())


TEXTS = {
    "plain": lines(),
    "tabs": lines("\t"),
    "bars": lines(" | "),
    "spaces after commas": lines(", "),
    "aligned": lines("", "{:12g}".format, ["  t", "   u", "  y"]),
    "aligned with decimal commas": lines("  ", comma),
    "semicolons": lines(";", comma),
    "separator hint": ["sep=;", *lines(";", comma)],
    "quoted decimal commas": lines(",", lambda value: f'"{comma(value)}"'),
    "grouped": lines(",", '"{:,.2f}"'.format),
    "grouped in Europe": lines(";", lambda value: f"{value:,.2f}".translate(str.maketrans(",.", ".,"))),
    "grouped by spaces": lines(";", lambda value: f"{value:,.2f}".translate(str.maketrans(",.-", "\u00a0,−"))),
    "exponents": lines(",", "{:.6E}".format),
    "trailing separators": [line + ",," for line in lines()],
    "blank rows": [line + "\n,,\n" for line in lines()],
    "title": ["Test of 3 May, oven 2", "Sample time,0.5,", "", *lines()],
    "settings above": ["kp,ki,kd", "1,2,3", "", *lines()],
    "comments": ["# logger 1.2", "% u, y", *lines()[:9], "# the step", *lines()[9:]],
    "commented header": ["# " + lines(" ")[0], *lines(" ")[1:]],
    "units row": [lines()[0], "s,%,degC", *lines()[1:]],
    "units in names": lines(header=["Time (s)", "OP [%]", "PV (°C)"]),
    "tags": lines(header=[" TIME ", "TIC101.OP", "TIC101.PV"]),
    "junk columns": [f"{'' if k == 0 else k},{line},{'Good' if k else 'quality'}" for k, line in enumerate(lines())],
    "row names": [lines()[0], *(f'"{k}",{line}' for k, line in enumerate(lines()[1:], 1))],
    "footer": [*lines(), "End of data"],
    "cut last row": [*lines(), "20,1250.5"],
    "newest first": [lines()[0], *lines()[:0:-1]],
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_layouts(tmp_path, form):
    assert_same(read(tmp_path, TEXTS[form]))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman"]
)
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    content = ending.join(lines(header=["t", "Öffnung", "Température"])).encode(encoding)
    assert_same(read(tmp_path, content, input=" öffnung", output="TEMPÉRATURE"))


@pytest.mark.parametrize("header", [[], ["0,1,2"]])
def test_columns_by_number(tmp_path, header):
    assert_same(read(tmp_path, header + lines(",", "{:.2f}".format)[1:], time=1, input="2", output=3))


def test_binary_formats(tmp_path):
    named = {"t": T, "u": U, "y": Y}
    np.save(tmp_path / "a.npy", DATA)
    np.save(tmp_path / "b.npy", DATA.T)
    savemat(tmp_path / "c.mat", {"data": DATA, "note": "text"})
    for name in ("a.npy", "b.npy", "c.mat"):
        assert_same(sl.read_log(tmp_path / name, time=1, input=2, output=3))
    np.save(tmp_path / "d.npy", pd.DataFrame(named).to_records())
    np.savez(tmp_path / "e.npz", u=U, y=Y, dt=0.5)
    savemat(tmp_path / "f.mat", named, oned_as="column")
    savemat(tmp_path / "g.mat", {"test": named})
    pd.DataFrame(named).to_excel(tmp_path / "h.xlsx", startrow=2)
    for name in ("d.npy", "e.npz", "f.mat", "g.mat", "h.xlsx"):
        assert_same(sl.read_log(tmp_path / name))


def test_workbook_with_dates_and_several_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    for title in ("first", "second"):
        page = book.create_sheet(title)
        page.append(["when", "u", "y"])
        for t, u, y in DATA:
            page.append([datetime.datetime(2024, 3, 4, 23, 59, 50) + datetime.timedelta(seconds=t), u, y])
        book.save(tmp_path / f"{title}.xlsx")
    assert_same(sl.read_log(tmp_path / "first.xlsx"))
    assert_same(sl.read_log(tmp_path / "second.xlsx", sheet="Second"))
    with pytest.raises(sl.SafectlError, match="Several sheets"):
        sl.read_log(tmp_path / "second.xlsx")


@pytest.mark.parametrize("cell", ["Bad", "NaN", "", "#N/A", "inf", "1.2.3", "I/O Timeout"])
@pytest.mark.parametrize("row", [2, 12])
def test_bad_cell_is_bridged_and_named_by_its_row(tmp_path, cell, row):
    content = lines()
    content[row - 1] = f"{T[row - 2]},20,{cell}"
    log, first = read(tmp_path, content), int(row == 2)
    assert f"In y, row {row} " in log.warnings[0]
    assert log.y == pytest.approx(np.interp(T, np.delete(T, row - 2), np.delete(Y, row - 2))[first:])
    assert read(tmp_path, content, start=6).y.tolist() == Y[12:].tolist()


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (lines(header="abc"), {}, "1: a, 2: b, 3: c"),
        (lines(), {"input": "valve"}, "no column 'valve'.*1: t, 2: u, 3: y"),
        (lines(), {"input": 0}, "number from 1"),
        (lines(), {"input": "y"}, "cannot be the output too"),
        (lines(header=["t", "u", "u"]), {"input": "u", "output": 3}, "Several columns"),
        (lines(header=["n", "u", "y"]), {}, "sample time is unknown"),
        (lines(",", comma), {}, "decimal"),
        (["t;u;y", "0;999;1", "1;1,000;2", "2;1,250;3"], {}, "separate thousands"),
        (lines(), {"start": 100}, "lasts 19.5 s"),
        (b"", {}, "empty"),
        (b"t,u,y\n", {}, "no table"),
        (bytes(range(256)) * 4, {}, "neither text"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (b"\x93NUMPY cut short", {}, "damaged"),
    ],
)
def test_unusable_files_name_their_cause(tmp_path, content, options, cause):
    with pytest.raises(sl.SafectlError, match=cause):
        read(tmp_path, content, **options)


def test_early_row_of_text_never_drops_the_rows_above_in_silence(tmp_path):
    content = ["u,y", *(f"{u},{y}" for _, u, y in DATA)]
    content[9] = "Comm Fail,Comm Fail"
    log = read(tmp_path, content, dt=0.5)
    assert (len(log), "row 10 holds 'Comm Fail'" in log.warnings[0]) == (len(DATA), True)
    content[9] = "u,y"
    assert "Row 10 holds names" in read(tmp_path, content, dt=0.5).warnings[0]


def test_decimal_option_settles_thousands(tmp_path):
    content = ["t;u;y", "0;999;1", "1;1,000;2", "2;1,250;3"]
    assert read(tmp_path, content, decimal=".").u.tolist() == [999, 1000, 1250]
    assert read(tmp_path, content, decimal=",").u.tolist() == [999, 1, 1.25]


def test_limits(tmp_path):
    with pytest.raises(sl.SafectlError, match="rows or more is above the limit"):
        read(tmp_path, b"u,y\n" + b"1,2\n" * (limits.MAX_ROWS + 2000), dt=1)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(sl.SafectlError, match="bytes in huge.csv"):
        sl.read_log(tmp_path / "huge.csv")


def test_log_takes_lists_and_pandas_columns():
    frame = pd.DataFrame({"u": U, "y": Y}, index=np.arange(40)[::-1])
    assert_same(sl.Log(frame["u"], list(Y), 0.5))
    with pytest.raises(sl.SafectlError, match="40 samples and y has 39"):
        sl.Log(U, Y[1:])
