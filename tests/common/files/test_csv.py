import contextlib
import csv
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rover.common.errors import RoverError
from rover.common.files.cells import as_text, csv_name, from_text
from rover.common.files.csvfile import Table

COLUMNS = ("t", "v", "omega")
ROWS = np.array([[1716873994.004 + n, 0.25, -0.125 * n] for n in range(2500)])  # several blocks
PLAIN = "t,v,omega\n" + "".join(f"{t!r},{v},{omega}\n" for t, v, omega in ROWS.tolist())
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def table(folder, content):
    path = folder / "odometry.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Table(path, COLUMNS)


def each_line(change, text=PLAIN):
    return "".join(change(line) + "\n" for line in text.splitlines())


SAVED = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "code page": ("Fahrt durch die Küche\n" + PLAIN).encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": GERMAN,
    "quoted decimal commas": re.sub("[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "thousands": re.sub(r"1716(\d{3})", r"1.716.\1.", GERMAN),
    "tabs": PLAIN.replace(",", "\t"),
    "tabs and decimal commas": GERMAN.replace(";", "\t").encode("utf-16"),
    "spaces": PLAIN.replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "letter case and units": PLAIN.replace("t,v,omega", "T (s),V [m/s],OMEGA"),
    "other names": PLAIN.replace("t,v,omega", "Timestamp,linear_velocity,Yaw rate"),
    "a row of units": PLAIN.replace("omega\n", "omega\n[s],m s^-1,-\n"),
    "a row of dashes": PLAIN.replace("omega\n", "omega\n-,-,-\n"),
    "own names win": each_line(lambda line: line + ",7,7").replace("7,7", "time,speed", 1),
    "a remark": PLAIN.replace("t,v,", "t (host),v (forward),"),
    "column order": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "extra columns": each_line(lambda line: f'x,{line},"a, ""b""\nc",').replace('"a, ""b""\nc"', "note", 1),
    "blank rows": PLAIN.replace("\n", "\n\n,,\n"),
    "title": 'sep=,\nt v omega of the "first" drive\n# t,v,omega follow\n\n' + PLAIN,
    "commented header": "# " + PLAIN,
    "comments": PLAIN.replace("0.25,-1.0\n", '0.25,-1.0\n# a 5" bump, then, more\n'),
    "no last newline": PLAIN.strip(),
    "zeros after a power cut": PLAIN + "\0" * 200_000,
}


@pytest.mark.parametrize("way", SAVED)
def test_however_it_was_saved(tmp_path, way):
    assert np.array_equal(table(tmp_path, SAVED[way]).array(), ROWS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("omega", "omga"), r"line 1: missing column 'omega'. Should 'omga' be 'omega'\?"),
        (PLAIN.replace("t,v,omega\n", ""), "no header"),
        (PLAIN.replace("omega", "omega,V"), "two columns are called 'v'"),
        (PLAIN.replace("omega", "omega (deg)"), r"line 1: 'omega \(deg\)' is in deg.*one of: rad/s"),
        (PLAIN.replace("v,", "speed [ticks],"), "is in ticks, which is no unit of speed"),
        (PLAIN.replace("t,v,omega", "Zeit,Tempo,Drehung"), "line 1: .*has Zeit, Tempo, Drehung. Name the"),
        (PLAIN.replace("t,v,", "time,Timestamp,v,"), "'time' and 'Timestamp' could each be 't'"),
        (PLAIN.replace("-250.0", "fast"), "line 2002: 'fast' in column 'omega' is not a number"),
        (PLAIN.replace("-250.0", "1_0"), "line 2002: .*not a number"),
        (PLAIN.replace("1716873995.004", "#REF!"), "line 3: '#REF!'"),
        (PLAIN.replace(",-250.0", ""), "line 2002: 2 cells under 3 headings"),
        (PLAIN.replace("-250.0", '"-250.0'), "line 2002: a quote is never closed"),
        (PLAIN.replace(".", ","), "line 2: .*decimal commas"),
        (GERMAN.replace("-250,0", "1.234"), "line 2002: .*thousands separator or a decimal mark"),
        (PLAIN + "9" * 1_000_000, "line 2502: over the limit"),
        ("\n", "is empty"),
    ],
    ids=lambda value: value if len(value) < 70 else "",
)
def test_a_fault_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(RoverError, match=f"odometry.csv.*{message}"):
        table(tmp_path, text).array()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("t [ms],v (cm/s),omega (°/s)", "1500,25,90"),
        ("time_ns,speed_mm_s,yaw_rate_dps", "1500000000,250,90"),
        ("t,v,omega\nµs,km/h,rpm", "1500000,0.9,15"),
        ("Time (minutes),v [m·s⁻¹],w [degrees/second]", "0.025,0.25,90"),
        (
            "%time,field.header.stamp,field.twist.linear.x,field.twist.angular.z",
            "9,1500000000,0.25,1.5707963",
        ),
        (
            "Time,header.stamp.secs,header.stamp.nsecs,twist.linear.x,twist.angular.z",
            "1.5,1,5,0.25,1.5707963",
        ),
        ("__time,/odom/header/stamp,/odom/twist/linear/x,/odom/twist/angular/z", "9,1.5,0.25,1.5707963"),
    ],
)
def test_a_stated_unit_is_converted(tmp_path, header, row):
    opened = table(tmp_path, f"{header}\n{row}\n")
    assert opened.array() == pytest.approx(np.array([[1.5, 0.25, np.pi / 2]]))
    assert [next(opened.rows())[name] for name in COLUMNS] == pytest.approx([1.5, 0.25, np.pi / 2])


def test_missing_values_are_nan(tmp_path):
    rows = table(tmp_path, "t,v,omega\n1,,NaN\n2,n/a,3\n").array()
    assert np.array_equal(rows, [[1, np.nan, np.nan], [2, np.nan, 3]], equal_nan=True)


def test_a_last_line_cut_short_is_left_out(tmp_path):
    cut = table(tmp_path, PLAIN + "1716876494.0,0.")
    assert np.array_equal(cut.array(), ROWS) and cut.cut_line == 2502


@given(st.integers(0, 150), st.binary(max_size=8) | st.text(',;"\n#-. \t', max_size=5).map(str.encode))
def test_damage_gives_numbers_or_a_message(tmp_path, at, junk):
    with contextlib.suppress(RoverError):
        assert table(tmp_path, PLAIN[:at].encode() + junk + PLAIN[at:200].encode()).array().shape[1] == 3


@pytest.mark.parametrize("name", ["6", "-6", "tag1", "Küche", "<script>", "it's", "'quoted'"])
def test_ordinary_names_are_written_as_they_are(name):
    assert csv_name(name) == name


@given(st.text("=+-@'1a,;\" ", min_size=1).filter(lambda name: name == name.strip()))
def test_no_name_becomes_a_formula_and_each_comes_back(name):
    [cell] = next(csv.reader([csv_name(name)]))
    assert cell == as_text(name) and from_text(cell) == name
    assert cell[0] not in "=+-@" or cell[1:].isdigit()


CELLS = st.sampled_from(["1", " 2.5", "-3e2", "", "nan", "1_0", "keys", " a b ", "'=x", "007", "1,5", "\xa0"])


@settings(max_examples=300)
@given(st.lists(st.tuples(st.just("1.5") | CELLS, CELLS, st.just("-2") | CELLS), min_size=1, max_size=3))
def test_rows_with_names_read_alike_with_and_without_a_comment_among_them(tmp_path, rows):
    """A comment sends its whole block down the slow and careful path."""

    def read(ending):
        path = tmp_path / "bearings.csv"
        path.write_text(
            "t [ms],tag,bearing\n" + "".join(",".join(row) + "\n" for row in rows) + ending, "utf-8"
        )
        try:
            return repr(
                [
                    sorted(row.items())
                    for row in Table(path, ("t", "tag", "bearing"), ("sigma",), ("tag",)).rows()
                ]
            )
        except RoverError as error:
            return str(error)

    assert read("") == read("# the end\n")
