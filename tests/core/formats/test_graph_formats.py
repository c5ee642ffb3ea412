"""Graphs as other tools write them: read right, or refused by name."""

import contextlib
import json
import random
import re
import warnings

import networkx as nx
import pytest
import scipy.io

import ewcg
from ewcg import EwcgWarning, InputError
from ewcg.formats.graph_files import read_graph

pytestmark = pytest.mark.filterwarnings("error")
PAIRS = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1)]
MATRIX = "%%MatrixMarket matrix coordinate"


def each(line, pairs=PAIRS):
    return "".join(line.format(*pair, k=k) for k, pair in enumerate(pairs))


RINGS = {
    "ring.mtx": f"{MATRIX} pattern symmetric\n% a ring\n5 5 5\n2 1\n3 2\n4 3\n5 4\n5 1\n",
    "ring.json": json.dumps(
        {
            "nodes": [{"id": v} for v in range(1, 6)],
            "edges": [{"source": u, "target": v} for u, v in PAIRS],
        }
    ),
    "d3.json": json.dumps(
        {
            "nodes": [{"name": v} for v in "12345"],
            "links": [{"source": u - 1, "target": v - 1} for u, v in PAIRS],
        }
    ),
    "ring.g6": "Dhc\n",
    "headed.g6": ">>graph6<<Dhc\n",
    "ring.s6": ":DaY_~\n",
    "ring.dot": "graph G {\n" + each("  {} -- {};\n") + "}\n",
    "rich.gv": '/* a\nring */ strict DiGraph "a {" { rankdir=LR; node [shape=box, label=<<b>x</b>>]'
    '\n1:n -> {2 "5"} // 1 -> 3\n subgraph cluster { 2 -> 3 -> 4 [label="--\\"";a=1][b=.5] }\n'
    '# 2 -> 4\n4 -> "" + "5" }',
    "ring.gml": "graph\n[\n"
    + each("node\n[\nid {}\n]\n")
    + each("edge\n[\nsource {}\ntarget {}\n]\n")
    + "]\n",
    "twice.gml": 'Creator "André"\ngraph [ directed 0 '
    + each('node [ id {k} label "{}" ] ')
    + each("edge [ source {} target {} ] ", [(u - 1, v - 1) for u, v in PAIRS * 2])
    + "]",
    "pandas.csv": ",source,target\n" + each("{k},{},{}\n"),
    "unnamed.csv": ",0,1\n" + each("{k},{},{}\n"),
    "r.csv": '"","a","b","weight"\n' + each('"{k}",{},{},1\n'),
}


@pytest.fixture
def read(tmp_path):
    def saved(content, name="graph"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(tmp_path / name)

    return saved


def weights(graph):
    pairs = [frozenset(str(graph.labels[v]) for v in edge) for edge in graph.edges]
    return dict(zip(pairs, graph.weights.tolist(), strict=True))


@pytest.mark.parametrize("name", RINGS)
def test_a_ring_is_read_with_its_suffix_and_without(read, name):
    low = name.endswith("6")
    for graph in (read(RINGS[name], name), read(RINGS[name].replace("\n", "\r\n"), "a.txt")):
        assert len(graph.labels) == 5
        assert weights(graph) == {frozenset((str(u - low), str(v - low))): 1 for u, v in PAIRS}


def test_libraries_files_keep_their_weights_masses_and_isolated_vertices(read, tmp_path):
    truth = nx.relabel_nodes(nx.gnp_random_graph(70, 0.04, seed=1), lambda v: v + 1)
    assert nx.number_of_isolates(truth)
    nx.set_node_attributes(truth, {v: v / 4 for v in truth}, "mass")
    nx.set_edge_attributes(truth, {e: 2.0**-k for k, e in enumerate(truth.edges)}, "weight")
    wanted = ewcg.Graph.from_networkx(truth)
    texts = ["\n".join(nx.generate_gml(truth)), json.dumps(nx.node_link_data(truth, edges="links"))]
    for graph in map(read, texts):
        assert weights(graph) == weights(wanted)
        assert graph.masses == pytest.approx(wanted.masses)
    for matrix in (nx.to_scipy_sparse_array(truth), nx.to_numpy_array(truth)):
        for symmetry in ("general", "symmetric"):
            scipy.io.mmwrite(tmp_path / "a.mtx", matrix, symmetry=symmetry)
            graph = read_graph(tmp_path / "a.mtx")
            assert graph.labels == wanted.labels
            assert weights(graph) == pytest.approx(weights(wanted))
    for data in (nx.to_graph6_bytes(truth), nx.to_sparse6_bytes(truth, header=False)):
        assert read(data).edges.tolist() == wanted.edges.tolist()


def test_gml_exponents_and_the_scope_of_dot_defaults(read):
    gml = "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 %s 1e-05 ] ]"
    assert read(gml % "weight").weights.tolist() == [1e-5]
    with pytest.warns(EwcgWarning, match="`value` is not read"):
        read(gml % "value")
    graph = read(
        "graph { node [mass=1]; a -- b; { edge [weight=2]; b -- c; c -- d [weight=3] } d -- e\n"
        "e [mass=5]; subgraph s { a } subgraph s { b } -- f, e [weight=4] }"
    )
    wanted = {"ab": 1, "bc": 2, "cd": 3, "de": 1, "af": 4, "bf": 4, "ae": 4, "be": 4}
    assert weights(graph) == {frozenset(pair): weight for pair, weight in wanted.items()}
    assert graph.masses == pytest.approx([0.1, 0.1, 0.1, 0.1, 0.5, 0.1])


@pytest.mark.parametrize(
    ("content", "labels", "edges"),
    [
        ("5 4\n1 2\n2 3\n3 4\n1 5\n", "12345", 4),
        ("5 2\n0 1\n1 2\n", "01234", 2),
        ("3 2\n1 2\n2 1\n2 3\n3 2\n", "123", 2),
        ("4 4 2\n1 2 0.5\n2 3 1\n", "1234", 2),
        ("4\n2\n0 1\n1 2\n", "0123", 2),
        ("3\n0 1\n1 2\n", "012", 2),
        ("3 2\na b\nb c\n", "abc", 2),
    ],
)
def test_a_line_of_counts_is_no_edge(read, content, labels, edges):
    with pytest.warns(EwcgWarning, match="read as counts"):
        graph = read(content)
    assert (graph.labels, len(graph.edges)) == (tuple(labels), edges)


@pytest.mark.parametrize(
    "content",
    ["1 2\n2 3\n3 1\n", "1 2 1\n2 3 1\n3 1 2\n", "u v\n3 2\n1 2\n1 3\n", "u v\nx: (\n( --\n-- y\n"],
)
def test_true_edge_lists_are_not_mistaken(read, content):
    assert len(read(content).edges) == 3


@pytest.mark.parametrize("first", ["person,friend", "Friends,"])
def test_a_header_of_unknown_words_draws_a_warning(read, first):
    with pytest.warns(EwcgWarning, match="line 1 is read as part of the graph"):
        read(f"{first}\nAda,Bo\nBo,Cy\n")


def test_one_number_written_in_two_ways_draws_a_warning(read):
    with pytest.warns(EwcgWarning, match="'2' and '2.0' are read as two"):
        read("1,2.0\n2,3.0\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"18\nc ring\np edge 5 5\n\0@@ \x10", "binary DIMACS"),
        ("*Vertices 2\n*Edges\n1 2\n", "Pajek"),
        ("LEDA.GRAPH\nstring\nint\n", "LEDA"),
        ("dl n=2\ndata:\n1 2\n", "UCINET"),
        ("nodedef>name VARCHAR\na\n", "GDF"),
        ("graph TD\nA --> B\n", "Mermaid"),
        ("1 a\n2 b\n#\n1 2\n", "Trivial Graph Format"),
        ("&DI?AO?\n", "digraph6"),
        ('<gexf><graph><nodes><node id="a"/></nodes></graph></gexf>', "'gexf' in XML"),
        ("0 1 4\n1 2\n2 3\n3 4\n4\n", "adjacency list"),
        ("1 2 4\n2 1 3\n3 2 4\n4 3 1\n", "adjacency list"),
        ("4 4\n2 4\n1 3\n2 4\n3 1\n", "METIS"),
        ("0 1 1\n1 0 1\n1 1 0\n", "adjacency matrix"),
        (",0,1\n0,0,1\n1,1,0\n", "adjacency matrix"),
        ("e 1 2\ne 2 3\n", "DIMACS without"),
        ("1 -- 2\n2 -- 3\n", "line 1: '1 -- 2' does not look like an edge"),
        ("(1, 2)\n(2, 3)\n", "does not look like an edge"),
        ("1: 2\n2: 3\n", "does not look like an edge"),
        ("a,b\nb,c\nc d\n", "line 3: 'c d' does not look like an edge"),
        (",source\n0,1\n1,2\n", "does not look like an edge"),
        ("a,b\n#N/A,c\n", "line 2: a spreadsheet left the error #N/A"),
        ("a,b,about 2\nb,c,1\n", "the weight 'about 2'"),
        ("My graph,,\n,,\na,b,1\n", "line 1: 'My graph,,' does not look like an edge"),
        ("1-2\n2-3\n", "lists no edges"),
        ("[[1, 2], [2, 3]]", "not node-link JSON"),
        ('{"nodes": [{"id": 1}], "links": [{"source": 0, "target": 1}]}', "not among the nodes"),
        ('{"nodes": [1, 1], "links": []}', "the same id"),
        ("[" * 100_000, "not valid JSON"),
        ("Dhc\nDhc\n", "2 graphs in graph6"),
        ("Dh\n", "not valid graph6"),
        (":~~~~~~~~\n", "--limit vertices"),
        ("graph { a -- b }\ngraph { c }", "line 2: DOT needs the end of the file"),
        ("graph {\na -- b", "line 2: DOT needs a name, not 'the end'"),
        ("graph { a -- b [weight=1e-3] }", "DOT needs a name, not '1'"),
        ("graph { a [mass=1] b }", "'b' has no mass"),
        ("graph " + "{" * 5000, "nested too deeply"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "not valid GML"),
        (f"{MATRIX} real general\n2 3 1\n1 2 1\n", "not that of a square"),
        (f"{MATRIX} real general\n2 2 1\n1 2 0,5\n", "line 3: '1 2 0,5' is no entry"),
        (f"{MATRIX} real general\n2 2 1\n1 2 {'1' * 200_000}x", "is no entry"),
        (f"{MATRIX} real general\n2 2 1\n1 2 -1\n", "negative"),
        (f"{MATRIX} real general\n2 2 1\n1 3 1\n", "not valid Matrix Market"),
        (f"{MATRIX} pattern general\n2 2 99999999999\n1 2\n", "has 1 Matrix Market entries"),
        (f"{MATRIX} complex general\n2 2 1\n1 2 1 1\n", "a real matrix"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_the_rest_is_refused_by_name(read, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content)


def test_binary_dimacs_is_refused_before_it_is_decoded(read):
    with pytest.raises(InputError, match="binary DIMACS"):
        read(b"18\nc ring\np edge 5 5\n\0\x80@ \x90", "ring.col.b")


def test_a_graph_file_has_no_sources():
    with pytest.raises(InputError, match="has no sources"):
        ewcg.color("ring.gml.gz", "X")


def mutated(text, rng):
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(text) + 1), rng.randrange(len(text) + 1)
        new = rng.choice([*'{}[]<>",;:=-\\\n\t 019e.~\0é²', "", "9" * 30, text[other : other + 12]])
        text = text[:at] + new + text[at + rng.choice([0, 1, 5]) :]
    return text


@pytest.mark.parametrize("name", RINGS)
def test_damage_gives_a_graph_or_an_input_error(read, name):
    rng, refused = random.Random(name), 0
    for _ in range(40):
        refused += 1
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            read(mutated(RINGS[name], rng), name)
            refused -= 1
    assert refused


def weights_of(path):
    graph = read_graph(path).to_networkx()
    return {"".join(sorted((u, v))): weight for u, v, weight in graph.edges(data="weight")}


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        (
            "graph { subgraph s { edge [weight=3]; a -- b } subgraph s { b -- c } c -- d }",
            (3, 3, 1),
        ),
        ("graph { subgraph s { a -- b } edge [weight=2] subgraph s { b -- c } c -- d }", (1, 2, 2)),
        ("graph { { edge [weight=3]; a -- b } { b -- c } c -- d }", (3, 1, 1)),
        ("strict graph { a -- b -- c [weight=3]; b -- a [weight=2]; b -- c -- d }", (2, 3, 1)),
        ("graph { a -- b -- c [key=k, weight=3]; a -- b [key=k, weight=2]; c -- d }", (2, 3, 1)),
    ],
)
def test_dot_attributes_have_the_scope_that_graphviz_gives_them(tmp_path, text, weights):
    (path := tmp_path / "g.dot").write_text(text)
    assert weights_of(path) == dict(zip(("ab", "bc", "cd"), weights, strict=True))


@pytest.mark.parametrize(("name", "weight"), [("length", 1), ("weight", 5)])
def test_a_graphml_key_goes_by_its_name_and_not_its_id(tmp_path, name, weight):
    (path := tmp_path / "g.graphml").write_text(
        f'<graphml><key id="weight" for="edge" attr.name="{name}"/>'
        '<key id="mass" for="node" attr.name="kg"/><graph><node id="a"><data key="mass">x</data>'
        '</node><node id="b"/><edge source="a" target="b"><data key="weight">5</data></edge>'
        "</graph></graphml>"
    )
    assert weights_of(path) == {"ab": weight}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.sif", "a b\n"),
        ("g.txt", "1\tpp\t2\n2\tpp\t3\n3\tpp\t1\n"),
        ("g.txt", "1 binds 2\n2 binds 3\n4\n"),
        ("g.txt", "a pd b c\n"),
    ],
)
def test_sif_is_refused_by_name(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="SIF"):
        read_graph(path)


def test_a_weighted_star_is_not_taken_for_sif(tmp_path):
    (path := tmp_path / "g.txt").write_text("a h 1\nb h 2\nc h 3\n")
    assert weights_of(path) == {"ah": 1, "bh": 2, "ch": 3}
