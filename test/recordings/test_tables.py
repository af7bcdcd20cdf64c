import csv
import datetime
import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_helpers import START, read

from bayesid_ros.errors import InputError
from bayesid_ros.recordings import open_recording

T = np.arange(40) * 0.25
U = np.round(np.sin(np.arange(40.0) ** 2), 3)
Y = np.round(1500 * np.cos(np.arange(40.0)), 2)
ROWS = list(zip(T.tolist(), U.tolist(), Y.tolist(), strict=True))
EVE = datetime.datetime(2024, 3, 4, 23, 59, 55)  # so that the rows pass midnight


def table(header="time,u,y\n", row="{t},{u},{y}\n"):
    return header + "".join(
        row.format(
            t=t,
            u=u,
            y=y,
            k=k,
            ms=round(1000 * t),
            ns=START * 10**9 + round(1e9 * t),
            sec=START + int(t),
            nsec=round(t % 1 * 1e9),
            at=EVE + datetime.timedelta(seconds=t),
        )
        for k, (t, u, y) in enumerate(ROWS)
    )


def with_line(text, number, line):
    lines = text.split("\n")
    return "\n".join([*lines[: number - 1], line, *lines[number:]])


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def check(path, specs=("u", "y"), timed=True, **settings):
    stream, u, y = read(path, *specs, **settings)
    assert list(u.value) == pytest.approx(U)
    assert list(y.value) == pytest.approx(Y)
    assert stream.has_time == timed
    assert y.received - y.received[0] == pytest.approx(T if timed else 4 * T, abs=1e-5)
    assert not stream.warnings
    return stream


SPELLINGS = {
    "plain": table(),
    "no last line end": table()[:-1],
    "CR LF": table().replace("\n", "\r\n"),
    "CR": table().replace("\n", "\r"),
    "CR CR LF": table().replace("\n", "\r\r\n"),
    "gzip": gzip.compress(table().encode()),
    **{
        e: table("time,u,y (°C)\n").encode(e)
        for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "tabs": table().replace(",", "\t"),
    "bars": table().replace(",", " | "),
    "aligned": table("  time (s)  u [V]   y\n", "{t:8} {u:8}\t{y:10}\n"),
    "decimal commas": table().replace(",", ";").replace(".", ","),
    "decimal commas and spaces": table().replace(",", " ").replace(".", ","),
    "quoted decimal commas": table(row='"{t}","{u}","{y}"\n').replace(".", ","),
    "thousands": table(row='{t},{u},"{y:,}"\n'),
    "German thousands": table("time;u;y\n", "{t};{u};{y:,}\n").translate({44: 46, 46: 44}),
    "Fortran exponents": table(row="{t},{u:.6E},{y:.8E}\n").replace("E", "D"),
    "typographic minus": table().replace("-", "\u2212"),
    "capitals": table("TIME, U, Y\n"),
    "title": table('sep=,\nRun 7, Monday\n"A ""long""\ntitle"\nRate,4\n\ntime,u,y\n'),
    "padded title": table("Run 7,,\n,,\ntime,u,y\n"),
    "numbers in the preamble": table("Start time,12:00:00\n1,2\n3,4\n5,6\ntime,u,y\n"),
    "dashes for units": table("time,u,y\n-,-,-\n"),
    "negatives in brackets": re.sub(r"-([\d.]+)", r"(\1)", table()),
    "text padded with zeros": table("time,joint,u,y\n", "{t},j1\0\0\0,{u},{y}\n"),
    "numbers in a note": table("time,u,y,note\n", "{t},{u},{y},run 12345 6789 10 11\n"),
    "a name and a value beside others": table("time,name,u,y,value\n", "{t},arm,{u},{y},1\n"),
    "LabVIEW": table(
        "Channels,2,\nX_Dimension,Time,Time,\n***End_of_Header***\nX_Value,u,y,Comment\n"
    ),
    "a time for each signal": table("Time,u,Time.1,y\n", "{t},{u},{t},{y}\n"),
    "another clock among the signals": table("time,u,up time,y\n", "{t},{u},{k},{y}\n"),
    "numeric title": table("2024\ntime,u,y\n"),
    "units row": table("time,u,y\ns,V,rad/s\n"),
    "units in cells": table(row="{ms} ms,{u}V,{y} rpm\n"),
    "comments": table("# from the bench\n# time u y\n", "{t} {u} {y}\n# tick\n"),
    "blank rows": table(row="{t},{u},{y}\n\n,,\n"),
    "repeated header": table(row="{t},{u},{y}\ntime,u,y\n"),
    "trailing separators": table("time,u,y\n", "{t},{u},{y},\n"),
    "text with line ends": table("time,note,u,y\n", '{t},"a,\nb",{u},{y}\n'),
    "index of pandas": table(",time,u,y\n", "{k},{t},{u},{y}\n"),
    "time last": table("u,y,Elapsed Time\n", "{u},{y},{t}\n"),
    "time in another language": table("aika,u,y\n"),
    "T is a temperature": table("T,time,u,y\n", "{y},{t},{u},{y}\n"),
    "two times that agree": table("time,timestamp,u,y\n", "{t},{ns},{u},{y}\n"),
    "unit in the name": table("t_ms,u,y\n", "{ms},{u},{y}\n"),
    "unit in brackets": table("Time [ms],u,y\n", "{ms},{u},{y}\n"),
    "unit and origin": table("Time (ms since boot),u,y\n", "{ms},{u},{y}\n"),
    "a field named time": table("%time,u,field.time,y\n", "{ns},{u},{k},{y}\n"),
    "unit in a row": table("time,u,y\n[ms],,\n", "{ms},{u},{y}\n"),
    "nanoseconds since 1970": table(row="{ns},{u},{y}\n"),
    "seconds and nanoseconds": table("sec,nanosec,u,y\n", "{sec},{nsec},{u},{y}\n"),
    "seconds and microseconds": table("tv_sec,tv_usec,u,y\n", "{sec},{at:%f},{u},{y}\n"),
    "unit after a capital": table("TimeUS,u,y\n", "{ms}000,{u},{y}\n"),
    "rows padded with NaN": table(row="{t},{u},NaN\n{t},NaN,{y}\n"),
    "date and time apart": table("Date,Time,u,y\n", "{at:%d/%m/%Y},{at:%H:%M:%S.%f},{u},{y}\n"),
    "date among spaces": table("date time u y\n", "{at:%Y-%m-%d %H:%M:%S.%f} {u} {y}\n"),
    **{
        spelling: table(row='"{at:' + spelling + '}",{u},{y}\n')
        for spelling in (
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%Y/%m/%d %H:%M:%S,%f+05:30",
            "%d.%m.%Y %H:%M:%S.%f",
            "%m/%d/%y %I:%M:%S.%f %p",
            "%d-%b-%Y %H:%M:%S.%f",
            "%a, %B %d, %Y %H:%M:%S.%f",
            "%Y%m%dT%H%M%S.%f",
            "%Y/%m/%d/%H:%M:%S.%f",
            "%H:%M:%S.%f",
            "%M:%S.%f",
        )
    },
    "long": table("time,topic,value\n", "{t},u,{u}\n{t},y,{y}\n{t},mode,idle\n"),
    "long, sorted by topic": table("name,value,t\n", "u,{u},{t}\n") + table("", "y,{y},{t}\n"),
    "long, with no header": table("", "{t} /u {u}\n{t} /y {y}\n"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_of_a_table_gives_the_same_samples(save, name):
    check(save(SPELLINGS[name]))


@pytest.mark.parametrize(
    ("text", "specs", "timed"),
    [
        (table(""), ("2", "3"), True),
        (table("A run on Monday with the new motor\n", "{t} {u} {y}\n"), ("2", "3"), True),
        (table("", "{u},{y}\n"), ("1", "2"), False),
        (table("", "{k} {u} {y}\n"), ("2", "3"), False),
        (table('"u","y",\n', "{u},{y},\n"), ("u", "2"), False),
        (table("", "{sec},{nsec},base,{u},{y}\n"), ("4", "5"), True),
        (table("", "{sec},{nsec},,{u},{y}\n"), ("4", "5"), True),
        (table("__time,/c[4,4],/a/u,/b/y\n", "{t},0,{u},\n{t},,,{y}\n"), ("/a:u", "/b/y"), True),
        (table("__time,/c[4,4],/c[4,5]\n"), ("/c[4,4]", "/c[4,5]"), True),
        (table("%time,field.a0,field.a1\n", "{ms}000000,{u},{y}\n"), ("a[0]", "field.a1"), True),
        (table("t,topic,field,value\n", "{t},/a,u,{u}\n{t},/a,y,{y}\n"), ("/a:u", "/a:y"), True),
        (table("", "{sec}.0,{nsec}.0,base,{u},{y}\n"), ("4", "5"), True),
        (table("time,U Est,Y Est\n"), ("uEst", "yEst"), True),
        (table("time,U,u\n"), ("U", "u"), True),
        (table("time,3,2\n"), ("3", "2"), True),
    ],
)
def test_the_exports_of_tools_need_no_flags(save, text, specs, timed):
    check(save(text), specs, timed)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("%time,field.header.stamp,field.u", "{ns},{ns},{u}"),
        ("Time,header.stamp.secs,header.stamp.nsecs,u", "{t},{sec},{nsec},{u}"),
        ("__time,/b/header/stamp,/a/header/stamp,/a/u", "{t},1,{sec}.{nsec:09},{u}"),
    ],
)
def test_header_stamps_are_handed_on(save, header, row):
    _, u = read(save(table(header + "\n", row + "\n")), header.split(",")[-1])
    assert u.stamp - START == pytest.approx(T, abs=1e-6)


def test_a_joint_of_rostopic_is_found_by_name_and_never_swapped_for_another(save):
    header = "%time,field.name0,field.name1,field.effort0,field.effort1\n"
    text = table(f"{header}{START - 1}000000000,knee,hip,1,2\n", "{ns},hip,knee,{u},{y}\n")
    stream, y = read(save(text), "effort[knee]")
    assert list(y.value) == list(Y)
    assert "another joint in the place of knee, first on line 2" in stream.warnings[0]


@pytest.mark.parametrize(
    "header", ["Time,u,Time,y", "t_u,u,t_y,y", "Time - Plot 0,u,Time - Plot 1,y"]
)
def test_each_signal_keeps_its_own_time_column(save, header):
    rows = (f"{t / 2},{u},{t + 1},{y}\n" for t, u, y in ROWS)
    path = save(f"{header}\n{''.join(rows)}")
    _, u, y = read(path, "u", "y")
    assert (list(u.received), list(y.received)) == (list(T / 2), list(T + 1))
    (topic,) = open_recording(path).sources[0].survey()
    assert [(trace.name, trace.rate) for trace in topic.traces] == [("u", 8), ("y", 4)]


@pytest.mark.parametrize("start", [0.6, 45356.6, 739316.6])
def test_days_are_not_taken_for_seconds(save, start):
    path = save("time,u,y\n" + "".join(f"{start + t / 86400},{u},{y}\n" for t, u, y in ROWS))
    with pytest.raises(InputError, match="--time-unit"):
        read(path, "u", "y")
    assert np.diff(read(path, "y", time_unit="d")[1].received) == pytest.approx(0.25, abs=1e-4)


def test_a_loggers_row_of_units_is_not_taken_for_its_names(save):
    header = '"TOA5","Bench"\n"TIMESTAMP","u","y"\n"TS","mV","Deg C"\n"","Smp","Smp"\n'
    stream, y = read(save(table(header, '"{at}",{u},{y}\n')), "y")
    assert (list(y.value), stream.units) == (list(Y), ("Deg C",))


def test_units_are_reported(save):
    assert check(save(table("time,u (V),y\ns,,rad/s\n"))).units == ("V", "rad/s")


@pytest.mark.parametrize(
    ("text", "flag", "cure"),
    [
        (table(row="{ms},{u},{y}\n"), "--time-unit", {"time_unit": "ms"}),
        (table("time (ticks),u,y\n"), "no known unit", {"time_unit": "s"}),
        (table("time,timestamp,u,y\n", "{k},{t},{u},{y}\n"), "--time", {"time": "timestamp"}),
        (table("time,c,u,y\n", "{sec},{t},{u},{y}\n"), "too coarse", {"time": "c"}),
        (table("time,c,u,y\n", "soon,{t},{u},{y}\n"), "--time", {"time": "2"}),
        (table("time,c,u,y\n", "-{t},{t},{u},{y}\n"), "Sort the table", {"time": "c"}),
        (table().replace(",", "~"), "--separator", {"separator": "~"}),
        (table("time\tu\ty\n", "{t}\t\t{u}\t{y}\n"), "--separator", {"separator": "space"}),
    ],
)
def test_an_ambiguous_table_is_refused_with_the_flag_that_settles_it(save, text, flag, cure):
    with pytest.raises(InputError, match=flag):
        read(save(text), "u", "y")
    assert list(read(save(text), "u", "y", **cure)[2].value) == list(Y)


def test_the_header_can_be_chosen_or_ignored(save):
    path = save(table("a,u,y\nwhen,what,how\n"))
    assert list(read(path, "how")[1].value) == list(Y)
    assert list(read(path, "y", header_line=1)[1].value) == list(Y)
    check(save(table("time,u, in volts,y\n")), ("2", "3"), header_line=0)


def test_a_comma_that_may_mark_thousands_is_not_guessed(save):
    path = save("u\ty\n" + "7\t1,234\n8\t2,500\n" * 3)
    with pytest.raises(InputError, match=r"'1,234'.*--decimal"):
        read(path, "y")
    assert read(path, "y", decimal="comma")[1].value[0] == 1.234
    assert read(path, "y", decimal="point")[1].value[0] == 1234


def test_a_decimal_comma_that_first_comes_late_is_understood(save):
    assert read(save("u;y\n" + "0;0\n" * 20000 + "0,5;1\n"), "u")[1].value[-1] == 0.5


def test_day_and_month_are_asked_for_only_when_they_matter(save):
    path = save("time,u\n01/02/2024 10:00,1\n01/02/2024 10:01,2\n01/05/2024 10:00,3\n")
    with pytest.raises(InputError, match="--date-order"):
        read(path, "u")
    assert np.ptp(read(path, "u", date_order="mdy")[1].received) == 3 * 86400
    assert np.ptp(read(path, "u", date_order="dmy")[1].received) == 90 * 86400


def test_a_change_of_time_zone_is_no_jump(save):
    path = save("time,u\n2024-03-31T01:59:59+01:00,1\n2024-03-31T03:00:00+02:00,2\n")
    assert list(read(path, "u")[1].received) == [1711846799, 1711846800]


def test_names_in_another_code_page_need_the_encoding(save):
    path = save(table("time,u,ток\n").encode("cp1251"))
    with pytest.raises(InputError, match="--encoding"):
        read(path, "ток")
    check(path, ("u", "ток"), encoding="cp1251")


@pytest.mark.parametrize("number", [2, 20, 41])
@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("0.1,0.2", "too few or too many cells"),
        ("0.1,0,2,0.3", "too few or too many cells"),
        ("Total,1,2", "with no time"),
        ("A message was lost!!!", "of text"),
    ],
)
def test_a_faulty_row_is_left_out_and_named(save, number, line, warning):
    text = table() + "".join(f"{10 + k / 4},0,0\n" for k in range(60))
    stream, u = read(save(with_line(text, number, line)), "u")
    assert list(u.value[:39]) == list(np.delete(U, number - 2))
    assert len(stream.warnings) == 1
    assert f"{warning}, first on line {number}:" in stream.warnings[0]


def test_without_a_time_a_bad_cell_keeps_its_place(save):
    stream, u, y = read(save("u,y\n#DIV/0!,1\n2,\n3,nan\n4,1_0\n5,6 mV\n6,7\n7,8\n8,9\n"), "u", "y")
    assert np.array_equal(u.value, [np.nan, 2, 3, 4, 5, 6, 7, 8], equal_nan=True)
    assert np.array_equal(y.value, [1, *[np.nan] * 4, 7, 8, 9], equal_nan=True)
    assert len(stream.warnings) == 2


def test_zeros_after_a_power_loss_take_the_line_that_they_cut(save):
    stream, y = read(save(table()[:-4] + "\0" * 600000), "y")
    assert list(y.value) == list(Y[:-1])
    assert "cut short" in stream.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \n\n", "is empty"),
        (bytes(5000), "binary"),
        (np.random.default_rng(0).bytes(5000), "binary"),
        (b"PK\x03\x04" + bytes(50), "as CSV"),
        ('{"u": [1, 2], "y": [3, 4]}', "JSON"),
        ("Dear reader,\nthis is a letter.\n", "no rows of numbers"),
        ("time,u,y\n", "no rows of numbers"),
        ("1," * 600000, "a line of over"),
        (table() + "1" * 1200000, "a line of over"),
        (table().replace(".", ","), "names 3 columns"),
        (table("time,u, in volts,y\n"), "names 4 columns"),
        (table("", "{u},{y}\n").replace(".", ","), "may mark decimals"),
        (table("u,y\n"), "names 2 columns"),
        (table("time,u,u\n"), "number: 2 or 3"),
        (table("time,v,y\n"), "no column 'u'. Its columns are: time, v, y"),
        (table(""), "a number from 1 to 3"),
        (table(row="{t},on,{y}\n"), "holds text such as 'on'"),
        (table(row="{t},,{y}\n"), "u has no samples"),
        (table() + table("time,y,u\n"), "line 42 names the columns again"),
        (with_line(table(), 10, '2,"1,1'), "line 10 is never closed"),
        (table("time,topic,value\n", "{t},/a,{u}\n{t},/b,{y}\n"), "Its topics are: /a, /b"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_what_cannot_be_read_gets_one_line(save, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(save(content), "u", "y")
    assert "\n" not in str(caught.value)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    values=st.lists(st.tuples(*[st.floats(allow_nan=False)] * 2), min_size=1, max_size=20),
    separator=st.sampled_from(",;\t| "),
    header=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_python_writes_is_read_exactly(
    tmp_path_factory, values, separator, header, encoding, quoting
):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=separator, quoting=quoting).writerows(
            [("u", "y")] * header + values
        )
    _, u, y = read(path, "1", "2")
    assert list(zip(u.value, y.value, strict=True)) == values


CELLS = st.sampled_from(
    [*'12,;\t "#%-.:e(]\n\n\n\0', "time", "%time", "u", "value", "topic", "1.5", "nan", "inf",
     "1e308", "1,234", "2024-02-30", "12:30", "ms", "header.stamp", "\n1,2,3", "\n4,5,6"]
)  # fmt: skip


@pytest.mark.filterwarnings("error")
@settings(max_examples=300, deadline=None, derandomize=True)
@given(text=st.lists(CELLS, max_size=40).map("".join))
def test_any_text_is_read_or_refused_but_never_crashes(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text)
    try:
        assert open_recording(path).sources[0].survey()
        assert np.isfinite(read(path, "2")[1].received).all()
    except InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("path", "spec", "column", "options"),
    [
        ("daisy/dryer.dat", "2", 1, {}),
        ("daisy/exchanger.dat", "3", 2, {}),
        ("tanks/dataBenchmark.csv", "yEst", 2, {"delimiter": ",", "skip_header": 1}),
        ("cat_vehicle/-catvehicle-vel.csv", "linear.x", 1, {"delimiter": ",", "skip_header": 1}),
        (
            "formats/plotjuggler/turtle.csv",
            "/turtle1/cmd_vel/linear/x",
            4,
            {"delimiter": ",", "skip_header": 1},
        ),
        (
            "formats/plotjuggler/fake_joints.csv",
            "position[1]",
            11,
            {"delimiter": ",", "skip_header": 1},
        ),
    ],
)
def test_real_tables_agree_with_numpy(data_dir, path, spec, column, options):
    expected = np.genfromtxt(data_dir / path, usecols=column, **options)
    stream, samples = read(data_dir / path, spec)
    assert np.array_equal(samples.value, expected[~np.isnan(expected)])
    assert not stream.warnings
