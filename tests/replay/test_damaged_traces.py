"""Which lines of a trace may be skipped, and how many."""

import pytest

from coldspin.replay.traces import TraceError

NAMED = {"columns": ["time", "op", "key", "size"]}
# A header, the line of second n, and the options.
FORMATS = {
    "table": ("time,op,key,size", "1700000{n:03}000,read,k,512", {}),
    "named": ("", "1700000{n:03}000,read,k,512", NAMED),
    "reads only": ("time,key,size", "{n},k,512", {}),
    "msr": ("", "12816648{n:03}0000000,web,1,Read,0,512,9", {}),
    "ibm": ("", "{n}000 REST.GET.OBJECT k 512 0 511", {}),
    "web": ("", '::1 - - [01/Jan/2026:00:{m:02}:{s:02} +0000] "GET /k HTTP/1.1" 200 512', {}),
    "w3c": ("#Fields: date time cs-uri sc-bytes", "2026-01-01 00:{m:02}:{s:02} /k 512", {}),
    "blkparse": ("", "8,0 1 {n} {n}.000000000 700 Q R 2 + 1 [cat]", {}),
}


def lines(name, count):
    return [FORMATS[name][1].format(n=n, m=n // 60, s=n % 60) for n in range(count)]


def text(name, body):
    return "\n".join([FORMATS[name][0], *body])


@pytest.mark.parametrize("at", [0, 50, 99])
@pytest.mark.parametrize("name", FORMATS)
def test_one_damaged_line_in_a_hundred_is_skipped_and_named(opened, name, at):
    body = lines(name, 100)
    cut = {"msr": -6, "ibm": -4, "blkparse": 8}.get(name, -4)
    body[at] = body[at][:cut] + ",?" * (name == "named")
    rows, notes = opened(text(name, body), **FORMATS[name][2])
    seconds = [n for n in range(100) if n != at]
    assert [(row[0], row[4]) for row in rows] == [(n - seconds[0], 512) for n in seconds]
    assert f"skipped 1 of 100 lines as damaged: line {at + 2}: " in notes


@pytest.mark.parametrize("name", FORMATS)
def test_more_damage_is_refused(read, name):
    body = lines(name, 199)
    body[0] = body[150] = "\0" * 40
    with pytest.raises(TraceError, match=r"line 2: .*binary.* 2 of 199 .* at most 1 in 100"):
        read(text(name, body), **FORMATS[name][2])


def test_a_file_that_goes_on_in_another_format_is_refused_at_once(read):
    with pytest.raises(TraceError, match=r"line 302: .* 101 of 401 read"):
        read(text("table", lines("table", 300) + lines("ibm", 900)))


def test_the_note_names_the_first_lines_and_counts_the_rest(opened):
    rows, notes = opened(text("table", ["1,reed,k,1"] * 5 + lines("table", 500)))
    assert rows[-1][0] == 499
    assert notes.count("'reed' is not an operation") == 3
    assert notes.endswith("and 2 more")


@pytest.mark.parametrize(
    ("line", "cause"), [("1700000000000,1,k,5", "--zero-is"), ("1700000000000,r,k,1.000", "digits")]
)
def test_a_line_with_two_meanings_is_never_skipped(read, line, cause):
    with pytest.raises(TraceError, match=f"line 303: .*{cause}"):
        read(text("table", ["1,r", *lines("table", 300), line]))


def test_a_damaged_time_hides_no_dates_that_look_like_numbers(read):
    body = [f"2026030410{n // 60:02}{n % 60:02},r,k,1" for n in range(150)]
    with pytest.raises(TraceError, match="date with no separators"):
        read(text("table", [*body, "2026x,r,k,1"]))
