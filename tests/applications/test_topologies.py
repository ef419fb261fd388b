"""Topology files, as people save them."""

import gzip

import pytest

from ca3nony import InputError, Scenario
from ca3nony.api import playable

CHAIN = [("1", "2"), ("2", "3"), ("3", "10")]


def links_in(tmp_path, text, name="net.csv", **keys):
    data = text.encode()
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    graph = playable.completed(Scenario(topology=str(tmp_path / name), **keys)).graph
    return [(graph.names[one], graph.names[other]) for one, other in graph.links]


@pytest.mark.parametrize(
    "text",
    [
        "1,2\n2,3\n3,10\n",
        "a,b\n3,10\n2,1\n2,3\n1,2\n3,3\n",
        "\ufeffThe lab's links\r\n\r\nWeight;Target;Source\r\n7;2;1\r\n7;3;2\r\n7;10;3\r\n",
        "# FromNodeId ToNodeId\n1 2\n2  3\n3 10\n",
        "1 2 {}\n2 3 {}\n3 10 {}\n",
        "node1\tnode2\n1\t2\n2\t3\n3\t10\n",
        '[{"source": 1, "target": 2}, {"source": 2, "target": 3}, {"source": 3, "target": 10}]',
        "tx,rx,PDR (%)\n1,2,20\n2,1,90\n2,3,50\n3,10,100\n1,10,1\n",
        "src;dst;pdr\n1;2;0,9\n2;3;0,4\n2;3;0,8\n3;10;1\n1;3;0,6\n1;3;0,2\n",
    ],
)
def test_pairs_and_delivery_ratios_are_read(tmp_path, text):
    assert links_in(tmp_path, text) == CHAIN


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y\n1,0,0\n2,6,8\n3,6,18\n10,16,18\n",
        "nodeid x_pos y_pos\n10 16 18\n1 0 0\n2 6 8\n3 6 18\n",
        "Y (m);X (m);Mote;room\n0;0;1;a\n7,5;6;2;a\n17;6;3;b\n17;15,5;10;b\n",
        "id,x,y,z\n1,0,0,0\n2,0,0,9\n3,0,0,18\n10,0,0,27\n",
        "id,lat,lon\n1,60,179.9997\n2,60,179.99985\n3,60,-180\n10,60,-179.99985\n",
    ],
)
def test_positions_are_read(tmp_path, text):
    assert links_in(tmp_path, text, radio_range=10) == CHAIN


def test_k7_and_dimacs_files_are_read(tmp_path):
    k7 = '{"node_count": 3}\ndatetime,src,dst,channel,pdr\n' + "".join(
        f"2018-01-11T16:32:22.0,{row}\n" for row in ("0,1,11,1.0", "0,1,12,0.4", "2,1,11,0.6")
    )
    assert links_in(tmp_path, k7, "site.k7.gz") == [("0", "1"), ("1", "2")]
    assert links_in(tmp_path, k7, "site.k7.gz", min_delivery=0.65) == [("0", "1")]
    dimacs = "c FILE: made up, by nobody\nc\np edge 4 2\ne 1 2\ne 2 1\ne 4 2\n"
    assert links_in(tmp_path, dimacs, "made.col", agents=4) == [("1", "2"), ("2", "4")]


def test_nodes_that_are_called_a_and_b_are_no_header_and_a_lone_node_counts(tmp_path):
    assert links_in(tmp_path, "a,b\nb,c\nd,\n", agents=4) == [("a", "b"), ("b", "c")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,x,y\na,0,0\nb,1,1\n", "positions need a radio_range"),
        ("1,2,0.9\n2,3,0.1\n", "3 columns, and no header that is known"),
        ("p edge 3 1\ne 1 4\n", "line 2: node 4 is unknown"),
        ("p edge 70000 1\ne 1 4\n", "70,000 nodes, and the limit is 65,536"),
        ("name,x,y\na,0,0\nb,,1\n", "line 3: 'x' is '', and should be a number"),
        ("name,x,y\na,0,0\na,1,1\n", "line 3: the node 'a' has a position already"),
        ("src,dst,pdr\n1,2,good\n", "line 2: 'good' is no delivery ratio"),
        ("src,dst,pdr,prr\n1,2,1,0\n", "both 'pdr' and 'prr'"),
        ("src,dst\nGate,a1\ngate,a2\n", "both 'Gate' and 'gate'"),
        ("left,right\n1,2\n2,3\n", "line 1: this may be a header or a link"),
        ("id,lat,lon\na,120,30\n", "no latitude and longitude"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        links_in(tmp_path, text)
