import contextlib
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SHARED, needs_shared
from wakemark.scenarios import read_trace
from wakemark.scenarios.files.delays import read_delays
from wakemark.scenarios.files.matrices import read_matrix
from wakemark.sim import InputError, WakemarkWarning

pytestmark = pytest.mark.filterwarnings("ignore::wakemark.sim.WakemarkWarning")


def read(tmp_path, content, **options):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trace(tmp_path / "t.csv", **options)


@needs_shared
@pytest.mark.parametrize(
    ("name", "options", "wanted"),
    [
        ("hwycol.txt", {}, (766, 765, 26.778, 16506.5)),
        ("uddscol.txt", {}, (1370, 1369, 25.347, 11990.2)),
        ("fastsim_us06.csv", {}, (601, 600, 35.897, 12887.6)),
        ("NEDC_title.csv", {}, (1181, 1180, 33.333, 10871.1)),
        ("NEDC.xlsx", {}, (362, 1180, 33.333, 11013.2)),
        ("carculator_car.csv", {"speed": "WLTC", "unit": "km/h"}, (1801, 1800, 36.472, 23262.4)),
        ("dynamic_part22.csv", {"speed": "Speed1", "unit": "m/s"}, (329, 32.8, 8.264, 255.1)),
        ("data5.csv", {"time": "Time", "speed": "leader_GPS_speed", "unit": "m/s"}, (4000, 399.9, 26.833, 4590.8)),
        ("i24_drive.csv", {"speed": "Velocity", "unit": "km/h"}, (4059, 405.8, 37.422, 12947.4)),
    ],
)
def test_public_files_give_their_known_values(name, options, wanted):
    trace = read_trace(SHARED / "data" / name, **options)
    assert (trace.rows, round(trace.duration, 1), round(trace.max_speed, 3), round(trace.distance, 1)) == wanted
    with pytest.raises(InputError, match="--") if options else contextlib.nullcontext():
        read_trace(SHARED / "data" / name)


@given(
    speeds=st.lists(st.integers(0, 1500), min_size=3, max_size=12),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Fahrt über Land"], ["# logger 3", "", "date: 2020-01-01"]]),
    quote=st.sampled_from(["", '"']),
    first=st.sampled_from([0, 430, 1_700_000_000]),
)
def test_a_trace_reads_the_same_however_it_was_saved(tmp_path, speeds, style, encoding, end, title, quote, first):
    rows = [[f"{first + k / 2:.1f}", f"{speed / 10:.1f}"] for k, speed in enumerate(speeds)]
    lines = [
        style[0].join(quote + cell.replace(".", style[1]) + quote for cell in row)
        for row in [["time(s)", "speed(km/h)"], *rows]
    ]
    trace = read(tmp_path, end.join([*title, *lines, "", ""]).encode(encoding))
    np.testing.assert_allclose(trace.time, np.arange(len(speeds)) / 2)
    np.testing.assert_allclose(trace.speed, np.array(speeds) / 36)


def test_a_workbook_reads_like_text(tmp_path):
    book = openpyxl.Workbook()
    for row in ["A drive"], [], ["t (ms)", "v (mph)"], [0, 0], [500, 12.5], [1000, 25]:
        book.active.append(row)
    book.create_sheet("empty")
    book.save(tmp_path / "t.xlsx")
    assert read_trace(tmp_path / "t.xlsx").distance == pytest.approx(12.5 * 0.44704)


def test_a_cell_may_hold_a_line_break(tmp_path):
    trace = read(tmp_path, '"time\n(s)","speed\n(m/s)",note\r\n0,1,"two\nlines"\r\n1,2,\r\n2,3,end\r\n')
    assert trace.speed.tolist() == [1, 2, 3]


def test_clock_times_cross_midnight(tmp_path):
    assert read(tmp_path, "time,speed m/s\n23:59:59,1\n00:00:00,2\n00:00:01,3\n").time.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ("0,1\n2,3\n1,2\n", "sorted"),
        ("0,1\n1,2\n2,\n3,4\n4,5\n", "blank in 1 of 5"),
        ("0,1\n1,2\n2,3\n9,3\n", "bridged"),
    ],
)
def test_what_was_mended_is_said(tmp_path, rows, note):
    with pytest.warns(WakemarkWarning) as caught:
        assert read(tmp_path, f"time,speed (m/s)\n{rows}").speed[:2].tolist() == [1, 2]
    assert note in " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,speed\n0,1\n1,2\n", "--unit"),
        ("time,speed1 (mph),speed2 (mph)\n0,1,1\n1,2,2\n", "--speed"),
        ("time,speed (mph)\n0,1\n1,2\n2,3x\n3,4\n4,5\n", "line 4"),
        ("time,speed (mph)\n0,1\n#DIV/0!,2\n2,3\n3,4\n4,5\n", "line 3"),
        ("time,speed (mph),gear\n0,1 mph,1\n1,2 mph,1\n2,3 mph,2\n", "'1 mph'"),
        ("time,flow (mph),gear\n0 s,1,1\n1 s,2,1\n2 s,3,1\n", "'0 s'"),
        ("", "no rows"),
    ],
)
def test_nothing_is_guessed(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


PIECES = ["time", "speed (m/s)", "0", "1", "2.5", "1,5", "1e400", "nan", "-", "12:00:01", "#", '"', "\0", "é", "(ms)"]
garbage = st.lists(st.sampled_from([*PIECES, *",,;\t \n\n\r"]), max_size=40).map("".join)


@given(st.sampled_from(["", "time,speed (m/s)\n0,1\n1,2\n"]), garbage.map(str.encode) | st.binary(max_size=60))
def test_any_bytes_give_a_trace_or_a_clear_error(tmp_path, start, rest):
    with contextlib.suppress(InputError):
        trace = read(tmp_path, start.encode() + rest)
        assert np.isfinite(trace.distance)
        assert (np.diff(trace.time) > 0).all()


def test_measured_delays_are_read_in_seconds(tmp_path):
    (tmp_path / "d.txt").write_text("packet\tdelay(ms)\n1\t19\n2\t287\n")
    with warnings.catch_warnings(action="error"):
        assert read_delays(tmp_path / "d.txt").tolist() == [0.019, 0.287]


def test_spoilt_delays_do_not_give_way_to_another_column(tmp_path):
    (tmp_path / "d.txt").write_text("packet,delay\n1,19 ms\n2,28 ms\n")
    with pytest.raises(InputError, match="'19 ms'"):
        read_delays(tmp_path / "d.txt", unit="ms")


def test_a_spoilt_first_row_is_not_dropped_silently(tmp_path):
    (tmp_path / "a.csv").write_text("1,#REF!,3\n4,5,6\n7,8,9\n")
    with pytest.raises(InputError, match="line 1"):
        read_matrix(tmp_path / "a.csv", None, "A")
    with pytest.warns(WakemarkWarning, match="before line 2"):
        assert read(tmp_path, "rate,10\n0,5\n1,4\n2,3\n", unit="m/s").speed.tolist() == [5, 4, 3]


@pytest.mark.parametrize("name", ["nodeId", "platoon_index"])
@pytest.mark.parametrize("stagger", [0, 0.03])
@pytest.mark.parametrize("order", ["car", "time"])
def test_cars_are_never_merged_whatever_their_column_is_called(tmp_path, name, stagger, order):
    rows = [(car, k / 10 + car * stagger, 20 + 0.4 * car + np.sin(k / 50)) for car in range(3) for k in range(300)]
    rows.sort(key=lambda row: row[order == "time"])
    text = f"{name},time,speed (m/s)\n" + "".join(f"{car},{time:.2f},{speed:.3f}\n" for car, time, speed in rows)
    with pytest.raises(InputError, match="3 vehicles"):
        read(tmp_path, text)
    assert read(tmp_path, text, vehicle=f"{name}=1").speed[0] == 20.4


def test_a_counter_or_a_rounded_speed_is_no_vehicle(tmp_path):
    speeds = 20 + np.random.default_rng(0).normal(size=500)
    text = "time,speed (m/s),counter,bin\n" + "".join(f"{k},{v},{k % 4},{v:.0f}\n" for k, v in enumerate(speeds))
    assert read(tmp_path, text).speed == pytest.approx(speeds)


@pytest.mark.parametrize("start", [1800, 86_340, 36_000], ids=["after midnight", "across it", "by day"])
def test_a_clock_of_six_digits_is_read_at_any_hour(tmp_path, start):
    clock = [f"{t // 3600 % 24:02}{t // 60 % 60:02}{t % 60:02}" for t in range(start, start + 121)]
    assert read(tmp_path, "time,speed (m/s)\n" + "".join(f"{t},20\n" for t in clock)).time[-1] == 120


def test_seconds_with_a_gap_are_no_clock(tmp_path):
    times = [*range(50), *range(100, 150)]
    assert read(tmp_path, "time,speed (m/s)\n" + "".join(f"{t},20\n" for t in times)).time[-1] == 149


@pytest.mark.parametrize("other", ["set speed (km/h)", "lateral speed (m/s)"])
def test_another_kind_of_speed_is_not_taken_for_the_cars(tmp_path, other):
    with pytest.raises(InputError, match="--speed"):
        read(tmp_path, f"time (s),{other},vx\n0,1,20\n1,1,21\n")
