"""Graph files and lists of masses, as they really come."""

import gzip
import re

import networkx as nx
import pytest

import ewcg
from ewcg import EwcgWarning, Graph, InputError
from ewcg.formats.graph_files import read_graph, read_masses

pytestmark = pytest.mark.filterwarnings("error")
NODES = '<graphml><graph><node id="a"/><node id="b"/>{}</graph></graphml>'


@pytest.fixture
def save(tmp_path):
    def write(content, name="graph"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def edges(graph):
    pairs = [frozenset(graph.labels[v] for v in edge) for edge in graph.edges]
    return dict(zip(pairs, graph.weights.tolist(), strict=True))


@pytest.mark.parametrize("name", ["graph", "graph.COL.gz"])
@pytest.mark.parametrize(
    "content",
    [
        "p edge 4 2\ne 1 2\ne 2 3",
        "c\nc two edges\n\np edges 4 4\ne 1 2\ne 2 1\n\nc\ne 3 2\ne 2 3\n",
        "p col 4 4\r\nn 1 7\r\n e  1\t2 \r\nE 2 3\r\n",
        "p edge 4 1\re 1 2\re 2 3\r".encode("utf-16"),
        gzip.compress(b"c by Andr\xe9\np edge 4 2\ne 1 2\ne 2 3\n", mtime=0),
    ],
)
def test_dimacs_quirks(save, content, name):
    graph = read_graph(save(content, name))
    assert graph.labels == (1, 2, 3, 4)
    assert graph.edges.tolist() == [[0, 1], [1, 2]]


def test_dimacs_warnings_and_weights(save):
    with pytest.warns(EwcgWarning, match="self loop at vertex 2"):
        graph = read_graph(save("p edge 3 3\ne 1 2\ne 2 2\ne 2 3 0.5\n"))
    assert graph.weights.tolist() == [1, 0.5]
    with pytest.warns(EwcgWarning, match="lists 0 edges, but its header says 3"):
        assert len(read_graph(save("p edge 3 3\n")).labels) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("c nothing\n", "no line 'p edge"),
        ("e 1 2\n", "line 1: expected 'p edge"),
        ("p edge -3 1\n", "line 1: expected 'p edge"),
        (f"p edge {'9' * 5000} 1\n", "line 1: expected 'p edge"),
        ("p edge 999999999999 1\n", "--limit vertices"),
        ("p edge 2 1\np edge 3 1\n", "line 2: expected 'e VERTEX VERTEX'"),
        ("p edge 2 1\ne 1\n", "line 2: expected"),
        ("p edge 2 1\ne 1 4294967298\n", "line 2: expected"),
        ("p edge 2 1\ne 1 ²\n", "line 2: expected"),
        ("p edge 2 1\ne 0 1\n", "line 2: there is no vertex 0"),
        ("p edge 2 1\n" + "e 1 2\n" * 5000 + "e 1 3\n", "line 5002: there is no vertex 3"),
        ("p edge 2 1\ne 1 2 -1\n", "line 2: the weight '-1'"),
    ],
    ids=lambda value: value[:24],
)
def test_dimacs_mistakes(save, content, message):
    with pytest.raises(InputError, match=message):
        read_graph(save(content, "graph.col"))


@pytest.mark.parametrize(
    "content",
    [
        "b 01 0.5\n01 a 2\n",
        "# comment\n% another\n\nb\t01\t.5\n01\ta\t2 # heavy\n",
        "b 01 0,5\n01 a 2\n",
        "b 01 1/2\n01 a 2\n",
        "b, 01, 0.5\n01, a, 2\n",
        "one;other;strength\nb;01;0,5\n01;a;2\n;;\n",
        'My graph\n\nWeight,Type,Source,Target\n0.5,x,"b",01\n2,x,01,a\n',
        "b 01 {'weight': 0.5}\n01 a {'color': 1, 'weight': np.float64(2.0)}\n",
    ],
)
def test_edge_lists(save, content):
    graph = read_graph(save(content))
    assert graph.labels == ("b", "01", "a")
    assert graph.edges.tolist() == [[0, 1], [1, 2]]
    assert graph.weights.tolist() == [0.5, 2]


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("source,target\nNew York,Room #1\n", ("New York", "Room #1")),
        ("u v\nv w\nalone\n", ("u", "v", "w", "alone")),
        ("left,right\n1,2\n2,3\n", ("1", "2", "3")),
        ('"a b" c\n', ("a b", "c")),
        ("p e 1\ne c 2\n", ("p", "e", "c")),
    ],
)
def test_labels_in_edge_lists(save, content, labels):
    assert read_graph(save(content)).labels == labels


def test_an_edge_without_a_weight_among_others_gets_one_with_a_warning(save):
    with pytest.warns(EwcgWarning, match="line 2: the edge has no weight"):
        assert read_graph(save("a b 2\nb c\n")).weights.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n", "is empty"),
        ("source,target,weight\n", "lists no edges"),
        ("a b 1\nb c heavy\n", "line 2: the weight 'heavy' is not a number"),
        ("a b nan\nb c 1\n", "line 1: the weight 'nan'"),
        ("a,b,1,5\n", "has 4 fields"),
        ("a;b;1,250\n", "could mean 1.25 or 1250"),
        ("a,b,1\nTotal,,1\n", "line 2: the edge 'Total,,1' lacks a vertex"),
        ('"a\nb",c\n', "line 1: a quote is not closed"),
        ("target,weight\na,1\n", "two columns of vertices"),
        ("\n\n<graphml>\n<graph>", "line 4: this is not valid XML"),
        ("<graphml/>", "no <graph>"),
        (NODES.format('<edge source="a" target="c"/>'), "'c', which has no <node>"),
        (NODES.format('<node id="a"/>'), "a second node"),
        (NODES.format("<node/>"), "has no id"),
        (NODES.format("</graph><graph>"), "a second <graph>"),
        (NODES.format('<node id="c"><data key="mass">1</data></node>'), "'a' has no mass"),
        ('<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>' + NODES.format("&b;"), "entities"),
        ('<!DOCTYPE g [<!ENTITY a SYSTEM "other.txt">]>' + NODES.format("&a;"), "entities"),
    ],
)
def test_mistakes_in_edge_lists_and_graphml(save, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_graph(save(content))


@pytest.mark.parametrize("content", ["a b\n", NODES.format("")])
def test_the_vertex_limit(save, content):
    with ewcg.limits(vertices=1), pytest.raises(InputError, match="--limit vertices"):
        read_graph(save(content))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1251"])
def test_graphml_agrees_with_networkx(tmp_path, encoding):
    graph = nx.relabel_nodes(nx.gnp_random_graph(12, 0.4, seed=1), lambda v: f"узел <{v}>")
    nx.set_node_attributes(graph, {v: k + 0.5 for k, v in enumerate(graph)}, "mass")
    nx.set_edge_attributes(graph, {e: k / 8 or 3 for k, e in enumerate(graph.edges)}, "weight")
    nx.write_graphml(graph, tmp_path / "graph", encoding=encoding)
    found, truth = read_graph(tmp_path / "graph"), Graph.from_networkx(graph)
    assert found.labels == truth.labels
    assert edges(found) == edges(truth)
    assert found.masses.tolist() == truth.masses.tolist()


def test_graphml_defaults(save):
    key = '<key id="k" for="edge" attr.name="Weight"><default>3</default></key><graph>'
    content = NODES.format('<edge source="b" target="a"/>').replace("<graph>", key)
    assert read_graph(save(content)).weights.tolist() == [3]


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n0\n2",
        "mass\r\n0,5\r\n\r\n0\r\n2\r\n",
        '# masses\n1/2\n"0"\n2e0,\n'.encode("utf-16"),
        "vertex,mass\n1,0.5\n2,0\n3,2\n",
    ],
)
def test_masses(save, content):
    assert read_masses(save(content)).tolist() == [0.5, 0, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no positive mass"),
        ("0\n0\n", "no positive mass"),
        ("NA\n1\n", "line 1: the mass 'NA'"),
        ("1\n-1\n", "line 2: the mass '-1'"),
        ("1\n1e999\n", "line 2: the mass '1e999'"),
        ("0.5 0.5\n", "not a number"),
    ],
)
def test_mistakes_in_masses(save, content, message):
    with pytest.raises(InputError, match=message):
        read_masses(save(content))
