"""One known log, written as users' tools write it."""

import datetime
import json

import h5py
import numpy as np
import pytest
import xlwt
from scipy.io import savemat

import safectl_lite as sl
from safectl_lite.runtime import limits
from tests.support.plants import logged, prbs, sampled

ROWS, DT = 150, 30.0
T, U = DT * np.arange(ROWS), np.repeat([40.5, 60.25, 45.0], 50)
Y = np.round(np.random.default_rng(0).normal(120, 9, ROWS), 2)
START = datetime.datetime(2025, 3, 29, 23, 30)


def dates(form, shift=0):
    return [(START + datetime.timedelta(seconds=t + shift)).strftime(form) for t in T]


def numbers(values):
    return [f"{value:.12g}" for value in values]


CLOCKS = {
    "time": numbers(T),
    "Time (min.)": numbers(T / 60),
    "Zeit [Minuten]": numbers(T / 60),
    "temps {ms}": numbers(T * 1e3),
    "timeMs": numbers(T * 1e3),
    "millis": numbers((T * 1e3 + 2**32 - 1e6) % 2**32),
    "micros": numbers((T * 1e6 + 1e9) % 2**32),
    "datenum": [f"{739000 + t / 86400:.10f}" for t in T],
    "Timestamp": dates("%Y-%m-%d %H:%M:%S"),
    "Time": dates("%H:%M:%S"),
    "date": dates("%Y-%m-%d %H:%M:%S CET", 7200)[:60] + dates("%Y-%m-%d %H:%M:%S CEST", 10800)[60:],
}


def table(names, rows, rng):
    separator = rng.choice([",", ";", "\t"])
    lines = [separator.join(row) + separator * (len(rows[0][0]) % 2) for row in rows]
    header = rng.choice(["", "# "]) + separator.join(names)
    footer = [separator.join([rng.choice(["Total", "Average"]), "7287.5", "18000"])] * rng.integers(2)
    return [*["Oven test, line 2"] * rng.integers(2), header, *lines, *footer]


def capture(names, rows, rng):
    lines = [",".join(names), *(",".join(row) for row in rows)]
    lines.insert(rng.integers(5, 100), "WiFi reconnected, RSSI -67")
    return ["\x00\x7fets Jun  8 2016 00:22:57", "rst:0x1 (POWERON_RESET)", *lines]


def pairs(names, rows, rng):
    sign, gap = rng.choice([":", "=", ": "]), rng.choice([",", " ", "\t"])
    return [gap.join(name + sign + cell for name, cell in zip(names, row, strict=True)) for row in rows]


def historian(names, rows, rng):
    records = [(tag, row[0], cell, "Good") for row in rows for tag, cell in zip(names[1:], row[1:], strict=True)]
    records = sorted(records, key=lambda record: record[0]) if rng.integers(2) else records
    order = rng.permutation(4)
    return [",".join(record[k] for k in order) for record in [("Tag", names[0], "Value", "Quality"), *records]]


def as_json(names, rows, rng):
    records = [dict(zip(names, (cell if ":" in cell else float(cell) for cell in row), strict=True)) for row in rows]
    columns = {name: [record[name] for record in records] for name in names}
    forms = [json.dumps(records, indent=1)], [json.dumps({"data": columns})], list(map(json.dumps, records))
    return forms[rng.integers(3)]


def written(seed):
    rng = np.random.default_rng(seed)
    layout = (table, capture, pairs, historian, as_json)[seed % 5]
    clock = rng.choice(
        [name for name in CLOCKS if layout is not pairs or (" " not in name and ":" not in CLOCKS[name][0])]
    )
    names = [str(clock), *[("u", "y"), ("input", "output"), ("TIC1.OP", "TIC1.PV")][rng.integers(3)]]
    lines = layout(names, list(zip(CLOCKS[clock], numbers(U), numbers(Y), strict=True)), rng)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16"][: 1 if layout is capture else 3])
    return rng.choice(["\n", "\r\n"]).join([*lines, ""]).encode(encoding)


def read(tmp_path, content, **options):
    (tmp_path / "log.txt").write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
    return sl.read_log(tmp_path / "log.txt", **options)


def is_the_known(log, dt=DT):
    return (log.u.tolist(), log.y.tolist(), log.dt) == (U.tolist(), Y.tolist(), pytest.approx(dt, rel=1e-5))


def plain(header, clock=T, row="{:g},{:g},{:g}"):
    return [header, *(row.format(*values) for values in zip(clock, U, Y, strict=True))]


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_random_dialects_read_as_the_clean_log(tmp_path, first):
    assert [seed for seed in range(first, first + 50) if not is_the_known(read(tmp_path, written(seed)))] == []


@pytest.mark.parametrize("first", range(0, 600, 200))
def test_damaged_files_give_a_log_or_a_message(tmp_path, first):
    outcomes = set()
    for seed in range(first, first + 200):
        rng, content = np.random.default_rng(seed), bytearray(written(seed))
        for _ in range(rng.integers(1, 12)):
            at = rng.integers(rng.choice([80, len(content)]))
            pieces = [rng.bytes(3), b"", b"\n", b'"', b",,", b"1e999", b"{[", b":", b"9" * 30, b"null"]
            content[at : at + rng.integers(12)] = pieces[rng.integers(len(pieces))]
        try:
            outcomes.add(type(read(tmp_path, bytes(content[: rng.choice([len(content), rng.integers(len(content))])]))))
        except sl.SafectlError:
            outcomes.add(sl.SafectlError)
    assert outcomes == {sl.Log, sl.SafectlError}


def test_unknown_unit_is_a_question(tmp_path):
    with pytest.raises(sl.SafectlError, match="--time-unit"):
        read(tmp_path, plain("time (ticks),u,y"))
    assert is_the_known(read(tmp_path, plain("time (ticks),u,y"), time_unit="ms"), DT / 1000)


def test_a_unit_is_no_tag_and_a_temperature_no_clock(tmp_path):
    assert is_the_known(read(tmp_path, plain("time,input,output,drive_mV", row="{:g},{:g},{:g},2000")))
    with pytest.raises(sl.SafectlError, match="--time|--dt"):
        read(tmp_path, plain("T,u,y", 20 + T / 3000))


def test_monitor_prefix_long_header_and_status_text(tmp_path):
    lines = plain("", dates("%H:%M:%S.000"), "{} -> {:g},{:g}")[1:]
    assert is_the_known(read(tmp_path, lines, input=2, output=3))
    assert is_the_known(read(tmp_path, plain("# time,heater,temp,P,I,D"), input="heater", output="temp"))
    header, *rows = plain("time,u,y")
    assert is_the_known(read(tmp_path, [header, "-30,I/O Timeout,I/O Timeout", *rows]))


def test_historian_tags_with_their_own_stamps_and_a_bad_quality(tmp_path):
    rows = [
        f"{value:g},{t + shift:g},{tag},Good"
        for tag, shift, values in (("F.OP", 0, U), ("F.PV", 0.2, Y))
        for t, value in zip(T, values, strict=True)
    ]
    rows[200] = "-9999,1500.2,F.PV,Bad"
    log = read(tmp_path, ["Value,Time,Tag,Quality", *rows])
    assert (log.dt, log.y.min() > 80, abs(len(log) - ROWS) <= 1) == (pytest.approx(DT), True, True)


def test_many_short_gaps_are_repaired_together(tmp_path):
    log, kept = logged(prbs(3000, 100), sampled(0.9, [25, 5]), 0.01), np.arange(3000) % 100 < 93
    lines = [f"{k / 2},{log.u[k]},{log.y[k]}" for k in np.flatnonzero(kept)]
    assert sl.identify(read(tmp_path, ["t,u,y", *lines])).gain == pytest.approx(0.9, rel=0.03)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ({"t": T, "u": U, "y": Y, "gains": [1.0, 2, 3]}, {}),
        ({"run": {"t": T, "u": U, "y": Y}}, {}),
        (
            {"scope": {"time": T, "signals": np.array([("duty", U), ("speed", Y)], [("label", "O"), ("values", "O")])}},
            {"input": "duty", "output": "speed"},
        ),
    ],
    ids=["other lengths", "struct", "Simulink"],
)
def test_matlab(tmp_path, content, options):
    savemat(tmp_path / "log.mat", content)
    assert is_the_known(sl.read_log(tmp_path / "log.mat", **options))


def test_matlab_7_3_and_xls(tmp_path):
    with h5py.File(tmp_path / "log.mat", "w", userblock_size=512) as file:
        for name, values in zip("tuy", (T, U, Y), strict=True):
            file.create_dataset(f"run/{name}", data=values[None]).attrs["MATLAB_class"] = b"double"
    with (tmp_path / "log.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert is_the_known(sl.read_log(tmp_path / "log.mat"))
    book, of_day = xlwt.Workbook(), xlwt.easyxf(num_format_str="hh:mm:ss")
    sheet = book.add_sheet("log")
    for row, cells in enumerate([("time", "u", "y"), *zip((T + 84600) % 86400 / 86400, U, Y, strict=True)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[of_day] * (column == 0))
    book.save(tmp_path / "log.xls")
    assert is_the_known(sl.read_log(tmp_path / "log.xls"))


@pytest.mark.parametrize(
    "content",
    [
        ['{"a":' * 100 + "[1, 2]" + "}" * 100],
        ["Tag,Time,Value", *(f"tag{k},{t},1" for t in range(3) for k in range(limits.MAX_TAGS + 1))],
    ],
    ids=["nesting", "tags"],
)
def test_input_past_a_limit_is_refused(tmp_path, content):
    with pytest.raises(sl.SafectlError, match="limit"):
        read(tmp_path, content)
