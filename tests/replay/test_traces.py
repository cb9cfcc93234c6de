import bz2
import gzip
import io
import lzma
import zipfile
from datetime import UTC, datetime, timedelta, timezone

import pytest

from coldspin.replay.traces import Op, TraceError, _trace

TABLE = "time,op,offset,size\n10,write,1024,4096\n10.5,read,1024,512\n1210,read,182083000320,8192\n"
REQUESTS = [
    (0, Op.WRITE, 0, 1024, 4096, False),
    (0.5, Op.READ, 0, 1024, 512, False),
    (1200, Op.READ, 0, 182083000320, 8192, False),
]
BODY = TABLE.partition("\n")[2]
BLKPARSE = """\
Input file sda.blktrace.0 added
  8,0    3        1     0.000000000   697  Q  WS 2 + 8 [kjournald]
  8,0    3        2     0.000001829   697  G  WS 2 + 8 [kjournald]
  8,0    3        3     0.000002197   697  P   N [kjournald]
  8,0    3        0     0.000002300     0  m   N cfq697 insert_request
  8,0    3        4     0.000005533   697  D  WS 2 + 8 [kjournald]
  8,0    3        5     0.000008607     0  C  WS 2 + 8 [0]
  8,0    3        6     0.100000000   697  Q FWS [kjournald]
  8,0    1        1     0.500000000   700  Q   R 2 + 1 [cat]
  8,0    1        2  1200.000000000   700  Q  RA 355630860 + 16 [cat]
CPU1 (8,0):
 Reads Queued:           2,        8KiB\t Writes Queued:           1,        4KiB
Throughput (R/W): 0KiB/s / 0KiB/s
"""
WEB_LOG = r"""::1 - - [31/Dec/2025:23:59:50 +0000] "GET /a%20b?v=1 HTTP/1.1" 200 700 "\" 200 9"
::1 - ann [01/Jan/2026:01:00:00 +0100] "GET /%61%20b HTTP/1.1" 206 50
::1 - - [01/Jan/2026:00:00:01 +0000] "GET /c HTTP/1.1" 304 -
::1 - - [01/Jan/2026:00:00:02 +0000] "GET /\" 200 5 HTTP/1.1" 404 153 "-" "-"
::1 - - [01/Jan/2026:00:00:03 +0000] "\x16\x03" 400 0 "-" "-"
::1 - - [01/Jan/2026:00:00:04 +0000] "HEAD /c HTTP/2.0" 200 0
::1 - - [01/Jan/2026:00:00:05 +0000] "PUT /c HTTP/1.1" 201 71
::1 - - [01/Jan/2026:00:00:06 +0000] "DELETE /c HTTP/1.1" 204 0
"""


def zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.csv", content)
    return buffer.getvalue()


SAME = {
    "plain": TABLE,
    "gzip": gzip.compress(TABLE.encode()),
    "bzip2": bz2.compress(TABLE.encode()),
    "xz": lzma.compress(TABLE.encode()),
    "zip": zipped(TABLE),
    "utf-8 mark": TABLE.encode("utf-8-sig"),
    "utf-16": TABLE.encode("utf-16"),
    "utf-16 with no mark": TABLE.encode("utf-16-be"),
    "utf-32": TABLE.encode("utf-32"),
    "code page title": f"Café, 2nd floor, 2024\n{TABLE}".encode("cp1252"),
    "crlf": TABLE.replace("\n", "\r\n"),
    "cr": TABLE.replace("\n", "\r"),
    "tabs": TABLE.replace(",", "\t"),
    "spaces": TABLE.replace(",", "   "),
    "padded": TABLE.replace(",", " , "),
    "semicolons": "sep=;\n" + TABLE.replace(",", ";").replace(".", ","),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in TABLE.splitlines()),
    "upper case": TABLE.upper(),
    "titles and blanks": f"Export of March,,,\n\n,,,\n{TABLE}\n,,,\n# end\n",
    "commented header": f"# {TABLE}",
    "joined files": TABLE.replace("1210", "time,op,offset,size\n1210"),
    "unordered": "time,op,offset,size\n" + "".join(reversed(BODY.splitlines(keepends=True))),
    "spreadsheet numbers": TABLE.replace("182083000320", "1.8208300032E+11")
    .replace("4096", '"4,096"')
    .replace("512", "512.0"),
    "units in the header": "Size (bytes),Time (ms),RW,LBA\n"
    "4096,0,W,2\n512,500,R,2\n8192,1200000,R,355630860",
    "scsi codes": "version,time,op,size,lbn\n"
    "1,0,2a,4096,2\n1,.5,28,512,2\n1,1200,0x28,8192,355630860",
    "epoch milliseconds": TABLE.replace("\n10,", "\n1700000000000,")
    .replace("10.5", "1700000000500")
    .replace("1210", "1700001200000"),
    "dates": TABLE.replace("\n10,", "\n2024-01-31 23:50:00,")
    .replace("10.5", "2024-01-31T23:50:00.5Z")
    .replace("1210", "2024-02-01T01:10:00+01:00"),
    "msr": "128166481075232275,web,1,Write,1024,4096,9\n"
    "128166481080232275,web,1,Read,1024,512,9\n"
    "128166493075232275,web,1,Read,182083000320,8192,9\n",
    "msr short": "128166481075232275 \tWrite\t1024\t4096\n128166481080232275 \tRead\t1024\t512\n"
    "128166493075232275 \tRead\t182083000320\t8192",
    "blkparse": BLKPARSE,
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_requests_read_the_same_however_they_are_saved(read, name):
    assert read(SAME[name]) == REQUESTS


def test_columns_and_unit_can_be_given(read):
    text = "x 4096 w 0 2\nx 512 r 500 2\nx 8192 r 1200000 355630860\n"
    assert read(text, columns=["_", "size", "op", "time", "lbn"], time_unit="ms") == REQUESTS


def test_an_object_store_trace_has_ranges_and_requests_that_need_no_disk(read):
    rows = read(
        "1000 REST.PUT.OBJECT a 100\r\n1500 REST.GET.OBJECT a 100 10 19\r\n"
        "2000 REST.HEAD.OBJECT A 100\r\n3000 REST.DELETE.OBJECT a\r\n"
    )
    assert [(row[0], row[1], *row[3:5]) for row in rows] == [
        (0, Op.WRITE, 0, 100),
        (0.5, Op.READ, 10, 10),
        (1, Op.LOOK, 0, 100),
        (2, Op.DELETE, 0, 0),
    ]
    assert rows[0][2] == rows[1][2] == rows[3][2] != rows[2][2]


def test_an_object_store_row_may_have_an_empty_range_or_no_size(opened):
    rows, notes = opened(
        "0 REST.PUT.OBJECT a 700\n1 REST.GET.OBJECT b 0 0 -1\n"
        "2 REST.GET.OBJECT a\n3 REST.GET.OBJECT c\n"
    )
    assert [(row[1], row[4]) for row in rows[1:]] == [(Op.READ, 0), (Op.READ, 700), (Op.READ, 0)]
    assert "last size" in notes


W3C_LOG = """\
#Version: 1.0
#Fields: date time cs-method cs-uri-stem cs(User-Agent) sc-status sc-bytes cs-bytes
2025-12-31 23:59:50 GET /a%20b curl/8 200 700 80
2026-01-01 00:00:00 PUT /c "a b" 201 71 9000
#Date: 2026-01-01 00:00:01
#Fields: sc-bytes sc-status cs-uri cs-method time date cs(Referer)
153\t404\t/d\tGET\t00:00:02\t2026-01-01\t-
50\t206\t/%61%20b?v=1\tGET\t00:00:03\t2026-01-01\ta b
"""


def test_a_w3c_log_is_read_by_its_latest_fields(opened):
    rows, notes = opened(W3C_LOG)
    assert [(row[0], row[1], row[4]) for row in rows] == [
        (0, Op.READ, 700),
        (10, Op.WRITE, 9000),
        (12, Op.LOOK, 0),
        (13, Op.READ, 50),
    ]
    assert rows[0][2] == rows[3][2] != rows[1][2]
    assert not notes


def test_a_w3c_log_says_which_fields_it_lacks(opened):
    rows, notes = opened("#Fields: date time cs-uri sc-bytes\n2026-01-01 00:00:00 /a 5\n")
    assert (rows[0][1], rows[0][4]) == (Op.READ, 5)
    assert "no cs-method" in notes
    with pytest.raises(TraceError, match="line 2: the fields lack sc-bytes"):
        opened(W3C_LOG.replace("sc-bytes", "time-taken"))


def test_an_access_log_keeps_the_daemons_clock(read):
    rows = read("time,op,key,offset,size,block_size\n7.5,write,a%2Cb,0,9,9\n9.0,flush,,0,0,0\n")
    assert [row[:2] for row in rows] == [(7.5, Op.WRITE), (9, Op.FLUSH)]


@pytest.mark.parametrize(
    "content",
    [WEB_LOG, gzip.compress(f"Our server\r\n{WEB_LOG}".encode("utf-16"), mtime=0)],
    ids=["plain", "gzip"],
)
def test_in_a_web_log_only_what_succeeded_touches_a_disk(read, content):
    rows = read(content)
    assert [(row[0], row[1], *row[4:]) for row in rows] == [
        (0, Op.READ, 700, True),
        (10, Op.READ, 50, False),
        *((seconds, Op.LOOK, 0, True) for seconds in (11, 12, 13, 14)),
        (15, Op.WRITE, 0, True),
        (16, Op.DELETE, 0, True),
    ]
    assert rows[0][2] == rows[1][2] != rows[6][2] == rows[7][2]


def test_a_web_log_that_a_spreadsheet_quoted_keeps_its_reads(read):
    line = WEB_LOG.splitlines()[1]
    assert read('"' + line.replace('"', '""') + '"') == read(line)


@pytest.mark.parametrize(("first", "keys"), [("{}.example", 2), ("192.0.2.{}", 1)])
def test_a_name_with_no_port_is_a_virtual_host_but_an_address_is_not(read, first, keys):
    text = "".join(f"{first.format(n)} {WEB_LOG.splitlines()[1]}\n" for n in (1, 2))
    assert len({row[2] for row in read(text)}) == keys


def test_virtual_hosts_keep_their_paths_apart(read):
    line = WEB_LOG.splitlines(keepends=True)[0]
    hosts = ("a.example:80", "a.example:443", "b.example:80")
    assert len({row[2] for row in read("".join(f"{host} {line}" for host in hosts))}) == 2


@pytest.mark.parametrize(("zero_is", "digits"), [("read", "100"), ("write", "011")])
def test_operations_of_0_and_1_are_read_as_told(read, zero_is, digits):
    text = "10,2,8,{},7\n10.5,2,1,{},7\n1210,355630860,16,{},7\n".format(*digits)
    columns = ["time", "sector", "sectors", "op", "volume"]
    assert read(text, columns=columns, zero_is=zero_is) == REQUESTS
    assert read(f"{','.join(columns)}\n{text}", zero_is=zero_is) == REQUESTS
    with pytest.raises(TraceError, match=r"line 1: .*ambiguous.*--zero-is"):
        read(text, columns=columns)


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%b/%Y:%H:%M:%S %z",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%A, %B %-d, %Y at %-I:%M:%S %p",
        "%a %b %e %H:%M:%S %Y",
        "%a %b %e %H:%M:%S UTC %Y",
        "%d-%^b-%Y %H:%M:%S.%f",
        "%Y-%b-%d %H:%M:%S",
        "%Y-%b-%dT%H:%M:%S",
        "%a %b %d %Y %H:%M:%S GMT%z (Newfoundland Standard Time)",
        "%b. %-dth %Y %I:%M:%S%P%z",
    ],
)
def test_a_date_with_a_month_name_is_the_moment_that_strftime_wrote(read, spelling):
    zone = timezone(timedelta(hours=-3.5 if "%z" in spelling else 0))
    start = datetime(2024, 1, 1, tzinfo=UTC)
    # Every month and every hour of the day.
    gaps = [timedelta(days=16 * hour, hours=hour, seconds=61 * hour) for hour in range(24)]
    text = "".join(f"{(start + gap).astimezone(zone):{spelling}};r;k;1\n" for gap in gaps)
    rows = read(f"{text}{start.isoformat()};r;k;1", columns=["time", "op", "key", "size"])
    assert [row[0] for row in rows] == [0, *(gap.total_seconds() for gap in gaps)]


BAD = {
    "it is empty": "\n\n",
    "header but no requests": "time,op,offset,size\n",
    "line 1: there is no header.*--columns": BODY,
    "line 1: no column for op": "time,offset,size\n1,2,3\n",
    "line 1: two columns could be the size": "time,op,offset,size,Size\n1,r,2,3,4\n",
    "line 3: 'reed' is not an operation": TABLE.replace("10.5,read", "10.5,reed"),
    "line 2: the operation '1' is ambiguous.*--zero-is read": TABLE.replace("write", "1"),
    "line 2: '2' is not an operation": TABLE.replace("write", "2"),
    "line 3: .* a year of four digits": TABLE.replace("10.5", "04-Mar-26 10:00"),
    "line 3: the time 'Mar 4 10:00:03' needs": TABLE.replace("10.5", "Mar 4 10:00:03"),
    "line 3: .*CET.* no zone but UTC": TABLE.replace("10.5", "Wed Mar 4 10:00:03 CET 2026"),
    "line 3: .* has no time of day": TABLE.replace("10.5", "4 March 2026"),
    "line 3: the time '30 Feb 2026 10:00' is neither": TABLE.replace("10.5", "30 Feb 2026 10:00"),
    "line 1: .* lacks the": WEB_LOG.replace('1.1" 200 700', '1.1" 700'),
    "line 2: the size 'x' is not": WEB_LOG.replace("206 50", "206 x"),
    "line 1: this is Envoy's": '[2026-03-04T10:00:03.310Z] "GET /a HTTP/2" 200 - 0 154 22 10 "-"',
    "line 8: .* lacks the": WEB_LOG[:-12],
    "line 3: the size '-512' is not a whole": TABLE.replace("512", "-512"),
    "line 3: the size is missing": TABLE.replace("512", ""),
    "line 3: the size '1.000' may have thousands": TABLE.replace("512", "1.000"),
    "line 3: the size is over 1 TiB": TABLE.replace("512", "9" * 20),
    "line 3: the size '1e999999' is out of range": TABLE.replace("512", "1e999999"),
    "line 3: the time 'nan' is not a number": TABLE.replace("10.5", "nan"),
    "line 3: the time '#REF!'": TABLE.replace("10.5", "#REF!"),
    "line 3: the time '01/02/2024 10:00'": TABLE.replace("10.5", "01/02/2024 10:00"),
    "line 3: 5 cells where 4": TABLE.replace("10.5", "10,5"),
    "line 4: 3 cells where 4": TABLE[:-6],
    "line 2: the comma in the time": "time;op;offset;size\n1,250;r;0;1\n",
    "line 2: .*day number": "time,op,offset,size\n45352.4166666667,r,0,1\n",
    "line 2: .*date with no separators": "time,op,offset,size\n20260304100003,r,0,1\n",
    "line 1: .*lost digits": "1.28166E+17,web,1,Write,1024,4096,9\n",
    "line 4: read as seconds.*--time-unit": TABLE.replace("1210", "600000000"),
    "line 1: the range 9 to 2": "1 REST.GET.OBJECT a 100 9 2\n",
    "line 9: .* is not a blkparse event": BLKPARSE.replace("8,0    1        1", "8 ,0 1 1"),
    "line 2: .* is not a blkparse event": BLKPARSE.replace("8,0", "sda", 1),
    "line 1: this is binary": b"\x07\x74\x61\x65\x01\x00\x02\x03" * 9,
    "line 1: over 65,536 characters": "x" * 70_000,
    "cut short": lzma.compress(TABLE.encode())[:-20],
    "holds 2 files": zipped(TABLE, TABLE),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_or_ambiguous_file_gets_its_line_and_cause(read, message):
    with pytest.raises(TraceError, match=message):
        read(BAD[message])


def test_rows_are_put_in_order_within_a_window_and_refused_beyond_it(read, monkeypatch):
    monkeypatch.setattr(_trace, "REORDER_ROWS", 8)

    def table(times):
        return "time,op,offset,size\n" + "".join(f"{time},r,0,1\n" for time in times)

    assert [row[0] for row in read(table(time ^ 7 for time in range(96)))] == list(range(96))
    with pytest.raises(TraceError, match=r"line 51: .* out of order"):
        read(table([*range(1, 50), 0]))


def test_named_columns_that_are_mostly_words_lose_no_first_rows(read):
    columns = ["key", "op", "user", "size", "time"]
    text = "/a,GET,ann,10,1\n/b,GET,bob,20,2\n/c,GET,7,30,3\n"
    assert [row[4] for row in read(f"Our reads\n{text}", columns=columns)] == [10, 20, 30]
    with pytest.raises(TraceError, match="line 1: 'GTE' is not an operation"):
        read(text.replace("GET", "GTE", 1), columns=columns)
