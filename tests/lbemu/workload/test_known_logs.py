import json
import re
from datetime import timedelta

import pytest

import lbemu
from lbemu.errors import InputError
from lbemu.scenario import from_mapping
from lbemu.workload.traces.scenario_generator import generate_scenario
from tests.lbemu.workload import log_samples as logs
from tests.lbemu.workload.log_samples import LOGS, PRIVATE, Request, written

REQUESTS = [Request(1100 * n, 20 * (n + 1), 4 + n) for n in range(4)]


def generated(tmp_path, text):
    (tmp_path / "access.log").write_text(text)
    return generate_scenario(tmp_path / "access.log", {})


@pytest.mark.parametrize("name", LOGS)
def test_each_log_is_recognised_and_read_in_its_units(tmp_path, name):
    log, found = LOGS[name], generated(tmp_path, written(name, REQUESTS))
    figures = found.statistics
    assert (figures.format, figures.jobs, figures.size_max) == (log.format, 4, 1)
    assert figures.duration_mean == pytest.approx(0.05 if log.has_upstream else 0.0555)
    assert figures.length == pytest.approx(
        (log.job(REQUESTS[3])[0] - log.job(REQUESTS[0])[0]) / 1e3
    )
    assert figures.upstream_servers == (3 if log.has_servers else 0)
    assert not log.has_servers or found.tables["servers"][0]["count"] == 3
    assert ("upstream's own time" in " ".join(found.warnings)) == log.has_upstream
    assert not any(word in found.to_toml().replace(str(tmp_path), "") for word in PRIVATE)


@pytest.mark.parametrize(("slowdown", "expected"), [(1, []), (2.5, ["speed = 0.4"])])
def test_a_slow_upstream_server_is_reported_without_its_address(tmp_path, slowdown, expected):
    times = [0.04, 0.08, 0.12, 0.06, 0.1] * 120
    rows = [
        logs.js(
            msec=f"{1_700_000_000 + n / 7:.3f}",
            request_time=f"{time * (slowdown if n % 6 == 4 else 1):.3f}",
            upstream_addr=f"198.51.100.{n % 6}:80",
        )
        for n, time in enumerate(times)
    ]
    found = generated(tmp_path, "\n".join(rows))
    warned = [one for one in found.warnings if one.startswith("1 of the 6 upstream servers")]
    assert re.findall(r"speed = [\d.]*\d", " ".join(warned)) == expected
    assert "198.51" not in found.to_toml()


def test_nothing_private_reaches_a_result(tmp_path):
    text = written("nginx-json", REQUESTS) + "".join(
        logs.js(msec=cell, request_time=cell, upstream_response_time="0.1") + "\n"
        for cell in ("198.51.100.7", "alice")
    )
    result = lbemu.simulate(from_mapping(generated(tmp_path, text).tables))
    shown = json.dumps(result.to_dict()).replace(str(tmp_path), "")
    assert result.counts.completed == 4
    assert "2 rows left out" in shown
    assert not any(word in shown for word in PRIVATE)


def test_nginx_retries_and_requests_without_an_upstream(replayed):
    tails = [
        "0.035 [a-b-80] [] 192.0.2.1:80, 192.0.2.2:80 0, 5 0.010, 0.020 502, 200 id",
        "0.050 [a-b-80] [] 192.0.2.1:80 : 192.0.2.2:80 0 : 5 - : 0.040 502 : 200 id",
        "0.000 [] [] - - - - id",
    ]
    text = "".join(f"{logs.combined(n * 1000)} 91 {tail}\n" for n, tail in enumerate(tails))
    jobs = replayed(text, ".log", spread=False)
    assert (jobs.arrival, jobs.service) == ([0, 0.985], [0.03, 0.04])
    assert jobs.warnings[0].startswith("1 row left out: it is not a request that reached")


def test_a_timeout_at_a_server_counts_and_a_refusal_by_the_proxy_does_not(replayed):
    timers = ["0/0/0/20/20 200", "0/5/1/-1/3006 504", "0/-1/-1/-1/0 503"]
    text = "".join(f"{logs.haproxy(Request(0, 1, 1), one)} 9 - -\n" for one in timers)
    assert replayed(text, ".log").service == [0.02, 3]
    lines = [("19", "192.0.2.1:80"), (None, "192.0.2.1:80"), (None, None)]
    text = "\n".join(
        logs.js(start_time=logs.iso(0), duration=25, upstream_service_time=own, upstream_host=host)
        for own, host in lines
    )
    assert replayed(text, ".log").service == [0.019, 0.025]


def test_a_sidecars_tcp_connections_are_not_requests(replayed):
    connection = (
        f'[{logs.iso(0)}] "- - -" 0 - - - "-" 9 9 60000 - "-" "-" "-" "-" "192.0.2.9:5432"\n'
    )
    assert replayed(connection + written("istio", REQUESTS[:1]), ".log").service == [0.02]
    assert replayed(connection, ".log").service == [60]


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("haproxy", written("haproxy-tcp", REQUESTS)),
        ("traefik", f'{logs.combined(0)} 7 "ping@internal" "-" 0ms\n'),
        ("jmeter", f"{logs.EPOCH * 1000},9,private-0,302,Found,512\n"),
        ("ingress-nginx", "\0" * 100),
    ],
    ids=["tcp", "own-answer", "sub-sample", "copytruncate"],
)
def test_what_else_a_log_holds_is_not_replayed(replayed, name, other):
    text = written(name, REQUESTS)
    assert replayed(text + other, ".log").service == replayed(text, ".log").service


@pytest.mark.parametrize(
    ("waited", "said"),
    [(1, "averages 20 ms, and the whole request 21 ms; duration ="), (980, "1 s. If responses")],
)
def test_the_time_beyond_the_upstreams_is_given(replayed, waited, said):
    assert said in replayed(written("envoy", [Request(0, 20, waited)]), ".log").warnings[1]


def test_timings_without_names_are_said_to_be_assumed(tmp_path):
    names = [name for name, log in LOGS.items() if log.format == "nginx"]
    said = [n for n in names if "no names" in generated(tmp_path, written(n, REQUESTS)).warnings[0]]
    assert said == ["nginx", "nginx-two-times"]


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("", lambda at: f"{logs.common(at)} 20"),
        ("", lambda at: logs.js(ts=logs.iso(at), logger="http.log.access", duration=20)),
        ("#Fields: date time time-taken\n", lambda at: f"{logs.iso(at)[:10]} 10:00:00 20"),
    ],
    ids=["tomcat", "caddy", "w3c"],
)
def test_an_unusual_unit_is_a_question(replayed, header, line):
    text = header + "\n".join(line(n * 100_000) for n in range(12))
    with pytest.raises(InputError, match=r'unit="ms"  \(a mean of 20 ms\)'):
        replayed(text, ".log")
    assert replayed(text, ".log", duration_unit="ms").service == [0.02] * 12


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"JobID|Submit|End|NCPUS\n1|{logs.iso(0)}|{logs.iso(9000)}|4\n", "has no durations"),
        (f"JobID|Submit|Elapsed|NCPUS\n12345678_10+|{logs.iso(0)}|01:00|4\n", "is cut short"),
        (logs.js(log=logs.combined(0), stream="stdout", time=logs.iso(0)), "jq -j .log"),
        (f"{logs.combined(0)} 443\n{logs.combined(1000)} 443\n", "which column holds"),
    ],
    ids=["wait-and-run", "job-or-step", "docker", "port"],
)
def test_a_log_that_would_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        generated(tmp_path, text)


def test_another_column_of_a_log_keeps_its_unit_and_the_arrivals(replayed):
    jobs = replayed(written("nginx-json", REQUESTS), ".log", duration="request_time")
    assert jobs.arrival == pytest.approx([0, 1.1, 2.2, 3.3])
    assert jobs.service == [0.024, 0.045, 0.066, 0.087]
    assert replayed(written("haproxy", REQUESTS), ".log", duration="timers[2]").service[0] == 0.004


def test_a_scenario_that_names_its_columns_reads_the_plain_table(replayed):
    keys = {"arrival": "timestamp", "duration": "latency"}
    jobs = replayed(written("vegeta-json", REQUESTS), ".jsonl", **keys)
    assert jobs.service[0] == 24e6
    assert jobs.unit_warnings
    assert 'format = "vegeta"' in jobs.warnings[0]
    keys = {"arrival": "timestamp", "duration": "metric_value", "duration_unit": "ms"}
    assert len(replayed(written("k6", REQUESTS), **keys).service) == 8


def test_a_log_without_durations_says_how_to_get_them(tmp_path):
    with pytest.raises(InputError, match=r"no durations; end .* rt=\$request_time"):
        generated(tmp_path, f"{logs.combined(0)}\n{logs.combined(1000)}\n")


def test_several_whole_numbers_after_a_combined_line_are_not_guessed(tmp_path):
    with pytest.raises(InputError, match="cannot tell which column holds the duration"):
        generated(tmp_path, f"{logs.combined(0)} 90 700\n{logs.combined(1000)} 95 800\n")


@pytest.mark.parametrize("spelling", [str, str.lower])
def test_sacct_in_aligned_columns(replayed, spelling):
    text = (
        "JobID                     Submit    Elapsed  AllocCPUS      State \n"
        "------------ ------------------- ---------- ---------- ---------- \n"
        "1            2026-03-14T10:00:00 1-00:00:00          4  COMPLETED \n"
        "1.0          2026-03-14T10:00:00 1-00:00:00          4  COMPLETED \n"
        "2_1          2026-03-14T10:01:00   00:10:00          8 CANCELLED+ \n"
        "3            2026-03-14T10:02:00   00:00:00          8    PENDING \n"
    )
    header, rows = text.split("\n", 1)
    jobs = replayed(f"{spelling(header)}\n{rows}", ".txt")
    assert (jobs.arrival, jobs.service, jobs.size) == ([0, 60], [86_400, 600], [4, 8])


@pytest.mark.parametrize(
    ("whole", "arrival", "service"),
    [("1 0 0 100 1 0 0 0 0 0 1\n", [0], [100]), ("", [0, 60], [60, 40])],
)
def test_preempted_work_is_counted_once(replayed, whole, arrival, service):
    jobs = replayed(f"{whole}1 0 0 60 1 0 0 0 0 0 2\n1 -1 30 40 1 0 0 0 0 0 3\n", ".swf")
    assert (jobs.arrival, jobs.service) == (arrival, service)


def test_parquet(tmp_path, replayed):
    pyarrow = pytest.importorskip("pyarrow")
    from gzip import compress

    from pyarrow import parquet

    columns = {
        "start": [logs.moment(one.start) for one in REQUESTS],
        "span": [{"duration": timedelta(milliseconds=one.upstream)} for one in REQUESTS],
        "tags": [[1], [], None, [2]],
    }
    parquet.write_table(pyarrow.table(columns), tmp_path / "spans")
    found = generate_scenario(tmp_path / "spans", {}).statistics
    assert (found.format, found.length, found.warnings) == ("parquet", 3.3, ())
    data, keys = (
        (tmp_path / "spans").read_bytes(),
        {"arrival": "start", "duration": "span.duration"},
    )
    assert replayed(compress(data), ".gz", **keys).service == [0.02, 0.04, 0.06, 0.08]
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        replayed(data[:-20], ".parquet", **keys)
