import pytest

from lbemu.errors import InputError
from lbemu.scenario import from_mapping, limits


def cluster(folder, nodes, *others, **keys):
    (folder / "nodes.csv").write_text(nodes)
    servers = [{"path": "nodes.csv", "capacity": "cpu", **keys}, *others]
    return from_mapping({"servers": servers, "workload": {"load": 0.5, "service": 1}}, folder)


def kinds(scenario):
    return [(kind.name, kind.count, kind.capacity) for kind in scenario.servers]


def test_nodes_of_one_capacity_are_one_kind(tmp_path):
    spare = {"name": "spare", "count": 1, "capacity": 2}
    scenario = cluster(tmp_path, "sn,CPU\na,96\nb,32\nc,0\nd,96\n", spare, speed=2)
    assert kinds(scenario) == [("node-32", 1, 32), ("node-96", 2, 96), ("spare", 1, 2)]
    assert [kind.speed for kind in scenario.servers] == [2, 2, 1]


def test_capacities_can_be_scaled(tmp_path):
    scenario = cluster(tmp_path, "sn;cpu\na;0,07\n", capacity={"cpu": 100}, name="vm")
    assert kinds(scenario) == [("vm-7", 1, 7)]


def test_a_row_of_totals_is_not_a_node(tmp_path):
    assert kinds(cluster(tmp_path, "sn,cpu\na,4\nb,4\nTotal:,8\n")) == [("node-4", 2, 4)]


def test_a_list_of_one_column(tmp_path):
    assert kinds(cluster(tmp_path, "cpu\n4\n4\n")) == [("node-4", 2, 4)]


def test_the_stored_scenario_needs_no_list(tmp_path):
    scenario = cluster(tmp_path, "sn,cpu\na,96\n")
    (tmp_path / "nodes.csv").unlink()
    assert from_mapping(scenario.to_dict()) == scenario


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("sn,cpus\na,4\n", "servers.0: nodes.csv: .*did you mean 'cpus'"),
        ("sn,cpu\na,4\nb,n/a\n", "line 3: 'n/a' is not a capacity"),
        ("sn,cpu\na,4\nb,0.5\n", "line 3: .*not a whole number"),
        ("sn,cpu\na,4\nb\nc,4\n", "line 3: .*fewer cells"),
        ("sn,cpu\n" + "a,4\n" * 4 + "Summe,16\n", "line 6 is the sum"),
        ("sn,cpu\na,0\n", "no node"),
        (
            "cpu\n" + "".join(f"{n + 1}\n" for n in range(limits.SERVER_KINDS + 1)),
            "more server kinds",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_list_is_refused(tmp_path, nodes, message):
    with pytest.raises(InputError, match=message):
        cluster(tmp_path, nodes)
