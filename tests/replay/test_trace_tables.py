"""Tables as spreadsheets and databases save them: dates, units, totals and no operation."""

import pytest

from coldspin.replay.traces import Op, TraceError


def table(header, cells, rest=";r;k;1"):
    return "\n".join([header, *(cell + rest for cell in cells)])


def seconds(rows):
    return [row[0] for row in rows]


@pytest.mark.parametrize(
    "times",
    [
        ("20240228;080000", "20240301;000130"),
        ("20240228;80000", "20240301;130", "20240301;100130"),
        ("2024-02-28;080000.0", "2024-03-01;000130.0"),
        ("20240228.0;080000", "2.0240301E+07;000130"),
        ("20240228;8:00:00", "20240301;0:01:30"),
        ("2024-02-28 00:00:00;08:00", "2024-03-01 00:00:00;00:01:30"),
        ("2024/2/28;8:00 AM", "2024/3/1;12:01:30 AM"),
        ("28.02.2024;08:00:00", "01.03.2024;00:01:30"),
        ("28 Feb 2024;08:00:00", "1 Mar 2024;00:01:30"),
    ],
)
def test_a_date_and_a_time_of_day_are_joined(read, times):
    rows = read(table("Date;Time;op;key;size", times))
    assert seconds(rows)[:2] == [0, 40 * 3600 + 90]
    assert read(table("", times), columns=["date", "time", "op", "key", "size"]) == rows


def test_a_count_beside_a_date_is_the_time_unless_it_starts_again(opened):
    header, first_day = "date;time;op;key;size", ["2024-02-28;70", "2024-02-28;86000"]
    rows, notes = opened(table(header, [*first_day, "2024-02-29;86470"]))
    assert seconds(rows) == [0, 85930, 86400]
    assert "'date' is not used" in notes
    with pytest.raises(TraceError, match="line 4: the count in 'time' starts again when 'date'"):
        opened(table(header, [*first_day, "2024-02-29;75"]))
    packed = table(header, ["2024-02-28;100000", "2024-02-28;100100"])
    assert seconds(opened(packed)[0]) == [0, 60]
    assert seconds(opened(packed, time_unit="s")[0]) == [0, 100]


def test_a_missing_date_does_not_turn_the_clock_into_a_count(read):
    with pytest.raises(TraceError, match="line 2: the time 'n/a 08:00:00'"):
        read(table("date;time;op;key;size", ["n/a;080000", "20240301;090000"]))


def test_a_date_alone_is_no_count_of_seconds(read):
    with pytest.raises(TraceError, match=r"line 2: .* a date with no time of day"):
        read(table("date;op;key;size", ["20240228", "20240301"]))


@pytest.mark.parametrize(
    ("form", "order"),
    [
        ("{:02}.03.2026 10:00:00", "day-first"),
        ("{}-3-2026, 9:00", "day-first"),
        ("3/{}/2026 1:00:00 PM", "month-first"),
    ],
)
def test_a_day_over_twelve_shows_the_order_wherever_it_stands(opened, form, order):
    days = [1] * 250 + [2, 13, 14]
    rows, notes = opened(table("time;op;key;size", map(form.format, days)))
    assert seconds(rows) == [(day - 1) * 86_400 for day in days]
    assert f"{order}, as line 253 shows" in notes


def test_an_order_that_no_date_shows_must_be_given_if_it_matters(read):
    text = table("time;op;key;size", ["01/02/2026 10:00", "01/03/2026 10:00"])
    with pytest.raises(TraceError, match=r"line 2: .* --date-order"):
        read(text)
    assert seconds(read(text, date_order="month-first")) == [0, 86_400]
    assert seconds(read(text, date_order="day-first")) == [0, 28 * 86_400]
    assert seconds(read(text.replace("03/2026 10", "02/2026 11"))) == [0, 3600]
    with pytest.raises(TraceError, match="line 3: the time '01/13/2026 10:00'"):
        read(text.replace("01/02", "13/01").replace("01/03", "01/13"))


@pytest.mark.parametrize(
    ("name", "cells", "sizes", "note"),
    [
        ("size (KB)", ["3", "0,5", "1,250"], [3072, 512, 1280], "a KB is taken as 1,024 bytes"),
        ("size_mb", ["1.5", "1,000"], [3 << 19, 1000 << 20], "a MB is taken as 1,048,576 bytes"),
        ("size", ["4 kB", "1.5GiB", "7 bytes", "0x1b"], [4096, 3 << 29, 7, 27], "a KB is"),
        ("size (KiB)", ["1,024"], [1 << 20], "taken to mark thousands"),
    ],
)
def test_sizes_have_the_unit_that_the_header_or_the_cell_names(opened, name, cells, sizes, note):
    numbered = [f"{cell};{n}" for n, cell in enumerate(cells)]
    rows, notes = opened(table(f"{name};time;op;key", numbered, ";r;k"))
    assert [row[4] for row in rows] == sizes
    assert note in notes


def test_kilobytes_yield_to_bytes_and_are_refused_if_unclear(read):
    assert read("time;op;key;size (KB);bytes\n0;r;k;4;4000")[0][4] == 4000
    with pytest.raises(TraceError, match=r"line 2: the size '4\.096' may have thousands"):
        read("time;op;key;size (KB)\n0;r;k;4.096")


@pytest.mark.parametrize(
    "total", ["Total;;;2", '"Grand total:";"";"";"2"', ";;Summe;2", "2;;;Total", ";;;2"]
)
def test_a_row_of_totals_is_no_request(opened, total):
    rows, notes = opened(f"time;op;key;size\n0;r;k;1\n5;w;total;1\n{total}")
    assert seconds(rows) == [0, 5]
    assert "totals is no request, and is left out: line 4" in notes


def test_a_table_with_no_operation_holds_reads(opened):
    body = "0,/a,200,30\n1,/b,404,-\n2,/c,206.0,12\n3,/a,304,0\n"
    rows, notes = opened(f"time,url,status,bytes\n{body}")
    assert [(row[1], row[4]) for row in rows] == [
        (Op.READ, 30),
        (Op.LOOK, 0),
        (Op.READ, 12),
        (Op.LOOK, 0),
    ]
    assert "all rows are taken as reads" in notes
    assert opened(body, columns=["time", "key", "status", "size"]) == (rows, notes)
    assert len(opened("key,time,size,who\n/a,2026-01-01T00:00,1,me\n" * 2)[0]) == 2


@pytest.mark.parametrize(("name", "cells"), [("what", ["PUT", "GET /a"]), ("is_write", "01")])
def test_an_operation_under_an_unknown_name_is_not_taken_for_reads(read, name, cells):
    with pytest.raises(TraceError, match=f"'{name}' may hold the operations"):
        read(table(f"{name};time;key;size", cells, ";0;k;1"))


def test_a_title_that_names_columns_is_not_the_header(opened):
    rows, notes = opened("# time, key, size\ntime,op,key,size,status\n0,w,k,9,200\n1,w,k,9,403")
    assert [row[1] for row in rows] == [Op.WRITE, Op.LOOK]
    assert notes == "a row whose 'status' is not 2xx touches no disk"
