import gzip

import pytest

from lbemu.errors import InputError
from lbemu.scenario import limits

BY_END = {"duration": None, "end": "end"}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("at,took\n7,1.5\n9.25,0\n", {}),
        ("at,took\n9.25,0\n7,1.5\n", {}),
        ("7,1.5\n9.25,0\n", {"arrival": 1, "duration": 2}),
        ("at;took\r\n7;1,5\r\n9,25;0\r\n", {}),
        ("at,end\n7,8.5\n9.25,9.25\n", BY_END),
        ("end,took\n1,1.5\n1.75,0\n", {"arrival": None, "end": "end"}),
        ("at,took\n7000,1500\n9250,0\n", {"time_unit": "ms"}),
        ("at,took\n7,1500\n9.25,0\n", {"duration_unit": "ms"}),
        ("at,tookMs\n7,1500\n9.25,0\n", {"duration": "took_ms"}),
        ("at,took\n7s,1500 ms\n9250ms,0\n", {}),
        ("at,took\n7,0-00:00:01.5\n9.25,00:00:00\n", {}),
        ("at,end\n1700000000100,1700000001600\n1700000002350,1700000002350\n", BY_END),
        ("at,end\n1700000000.1,1700000001.6\n1700000002.35,1700000002.35\n", BY_END),
        ("at,took\n2024-03-31T01:59:59+01:00,1.5\n2024-03-31T03:00:01.25+02:00,0\n", {}),
        ("at,took\n1970-01-01 00:00:00,1.5\n1970-01-01 00:00:02.25,0\n", {}),
        ("at,took\n20240131235959,1.5\n2024-02-01 00:00:01.25,0\n", {}),
        ("at,a,b\n7,2,4\n9.25,0,0\n", {"duration": {"a": "500ms", "b": "125ms"}}),
        ('{"at": 7, "took": 1.5}\n{"at": 9.25, "took": 0}\n', {}),
    ],
)
def test_ways_to_write_the_same_two_jobs(replayed, text, keys):
    jobs = replayed(text, **keys)
    assert (jobs.arrival, jobs.service, jobs.warnings) == ([0, 2.25], [1.5, 0], [])


def test_epochs_in_nanoseconds_keep_every_digit(replayed):
    start = 1_700_000_000_123_456_789
    jobs = replayed(f"at,end\n{start},{start + 3}\n{start + 1},{start + 8}\n", **BY_END)
    assert (jobs.arrival, jobs.service) == ([0, 1e-9], [3e-9, 7e-9])


def test_eight_digits_are_dates_only_where_all_of_them_can_be(replayed):
    assert replayed("at,took\n20240131,1\n20240201,1\n").arrival == [0, 86_400]
    assert replayed("at,took\n20240130,1\n20240131,1\n20240132,1\n").arrival == [0, 1, 2]


def test_unusable_rows_are_counted_once_each_with_their_first_line(replayed):
    rows = ["1,2", "2,", "3,running", "4,3", "-1,-1", "5,", "", "6,7,8", "7,9", "8,inf"]
    jobs = replayed("\n".join(["at,end", *rows]), **BY_END)
    assert jobs.arrival == [0, 6]
    assert sorted(jobs.warnings) == [
        "1 row left out: at is negative or marked as unknown (first at line 6: '-1')",
        "1 row left out: the end is before the start (first at line 5)",
        "1 row left out: the row has more cells than the table's 2 (first at line 9)",
        "2 rows left out: end is empty (first at line 3)",
        "2 rows left out: end is not a number (first at line 4: 'running')",
    ]


@pytest.mark.parametrize(
    ("known", "never"),
    [("1700000000", "0"), ("2024-01-31", "1970-01-01"), ("2024-01-31", "9999-12-31")],
)
def test_a_moment_that_never_came_does_not_stretch_the_trace(replayed, known, never):
    jobs = replayed(f"at,took\n{never},1\n{known},1\n{known},1\n")
    assert jobs.arrival == [0, 0]
    assert jobs.warnings[0].startswith("1 row left out")


def test_sizes_are_whole_and_changes_are_reported(replayed):
    text = "at,took,cpu\n0,1,0\n1,1,0.07\n2,1,1\n"
    jobs = replayed(text, size="cpu")
    assert jobs.size == [1, 1, 1]
    assert "size of 0 counts as 1 (first at line 2)" in jobs.warnings[0]
    assert "rounded up" in jobs.warnings[1]
    scaled = replayed(text, size={"cpu": 100})
    assert (scaled.size, len(scaled.warnings)) == ([1, 7, 100], 1)


def test_a_row_stands_for_its_tasks(replayed):
    jobs = replayed("at,took,n\n0,5,2\n1,6,0\n2,6,1.5\n3,7,1\n", tasks="n")
    assert (jobs.tasks, jobs.service) == ([2, 1], [5, 5, 7])
    assert jobs.warnings[0].startswith("2 rows left out: n is not a whole number")


def test_standard_workload_format(replayed):
    text = "; Computer: x\n1 0 -1 10 2 -1\n2 5 -1 -1 4 -1\n3 9 -1 0 1 -1\n"
    jobs = replayed(gzip.compress(text.encode()), ".SWF.gz")
    assert (jobs.arrival, jobs.tasks, jobs.service) == ([0, 9], [2, 1], [10, 10, 0])
    assert "run_time is negative or marked as unknown (first at line 3" in jobs.warnings[0]
    as_sizes = replayed(text, ".swf", size=5)
    assert (as_sizes.tasks, as_sizes.size) == ([1, 1], [2, 1])


def test_task_lists_keep_their_durations_when_sorted(replayed):
    long_line = "5 20000 1.25 " + "1.25 " * 20_000
    jobs = replayed(f"3.5 2 1.5 1 2\n1 3 5 4 5 6\n2 3 1 1\n{long_line}\n", ".tr")
    assert (jobs.arrival, jobs.tasks) == ([0, 2.5, 4], [3, 2, 20_000])
    assert jobs.service == [4, 5, 6, 1, 2] + [1.25] * 20_000
    assert "task count is not the number of durations (first at line 3)" in jobs.warnings[0]


def test_classes_ignore_case_and_come_commonest_first(replayed):
    jobs = replayed("at,took,qos\n0,1,BE\n1,1,LS\n2,1, ls \n3,1,\n", **{"class": "qos"})
    assert (jobs.profile.class_names, jobs.job_class) == (("LS", "(none)", "BE"), [2, 0, 0, 1])


def test_rare_classes_are_joined(replayed):
    labels = [*range(limits.CLASSES + 20), 110]
    text = "".join(f"{i},1,c{label}\n" for i, label in enumerate(labels))
    jobs = replayed("at,took,user\n" + text, **{"class": "user"})
    names = jobs.profile.class_names
    assert (len(names), names[0], names[-1]) == (limits.CLASSES, "c110", "(other)")
    assert jobs.job_class.count(limits.CLASSES - 1) == 21
    assert "21 jobs count as (other)" in jobs.warnings[0]


def test_a_guessed_code_page_is_reported_where_it_shows(replayed):
    data = "at,took,qos\n0,1,café\n1,1,café\n".encode("cp1252")
    assert replayed(data).warnings == []
    jobs = replayed(data, **{"class": "qos"})
    assert jobs.profile.class_names == ("café",)
    assert "Windows-1252" in jobs.warnings[0]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("at,took\n", {}, "has no rows"),
        ("at,took\n10:00:00,1\n", {}, "no row that can be used.*at is not a number.*line 2"),
        ("at,took\n1,0\n", {}, "every duration is zero"),
        ("at,took\n1,1\n", {"duration": "tok"}, "trace.duration: .*did you mean 'took'"),
        ("at,took\n1,1\n", {"duration": None}, "two of arrival, end and duration"),
        ("at,took\n1,1\n", {"end": "at"}, "keep any two"),
        ("at,took\n1,1\n2,1\n", {"skip": 5}, "skip: the trace lasts only 1 s"),
        ("at,took\n1,1\n", {"load": 0.5}, "no rate to rescale"),
        ("at,took\n1,1\n", {"load": 0.5, "rate_factor": 2}, "keep one"),
        ("at,took\n1700000000000,15\n", {}, "duration_unit"),
        ("at,took\n600000000000,15\n", {}, "too large for seconds"),
        ("at,took\n45362.378,15\n45362.67,15\n", {}, "spreadsheet's dates"),
        ("at,took\n1.70001E+12,15\n1.7E+12,15\n", {}, "a spreadsheet has rounded"),
        ("at,took,cpu\n1,1,500\n", {"size": "cpu"}, "no task fits"),
        ("at,took,n\n1,1,100001\n", {"tasks": "n"}, "line 2: a job of 100,001 tasks"),
        ("at,took\n1,1\n", {"path": "absent.csv"}, "absent.csv: no such file"),
    ],
)
def test_refusals_name_the_cause(replayed, text, keys, message):
    with pytest.raises(InputError, match=message):
        replayed(text, **keys)
