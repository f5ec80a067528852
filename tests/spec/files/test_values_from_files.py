"""Files as other programs write them, against values that are written out here."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from sdeint_cli.errors import InputError
from sdeint_cli.spec.files import request, sheet, source
from sdeint_cli.spec.files.values import Request, read_values

VECTOR = [0.5, -1.25, 3, 0]
WEIGHTED = np.array([[0, 2, 0, 0], [2, 0, 0, 0.5], [0, 0, 0, 3], [0, 0.5, 3, 0]])
PLAIN = 1.0 * (WEIGHTED > 0)
NODES = "name,frequency,mass\nd,0.5,1\nb,-1.25,1\nNew York,3,2\na,0,2\n"


def found(content, shape, start=1, nodes=None, **options):
    path = content if isinstance(content, Path) else Path("data.csv")
    if path is not content:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    if nodes:
        options["nodes"] = Path("nodes.csv")
        options["nodes"].write_text(nodes, encoding="utf-8")
    return read_values(Request(path, **options), [range(start, start + n) for n in shape])


def read(content, shape, **options):
    places, values, _, _ = found(content, shape, **options)
    assert values.dtype == np.float64
    if places is None:
        return values.reshape(shape).tolist()
    assert places.dtype == np.int64 and (np.diff(places) > 0).all() and values.all()
    dense = np.zeros(shape)
    dense.flat[places] = values
    return dense.tolist()


def refused(content, shape, words, **options):
    with pytest.raises(InputError, match=r"^'\w+\.\w+': .*" + re.escape(words)):
        found(content, shape, **options)


def saved(array):
    np.save("data.npy", array)
    return Path("data.npy")


@pytest.mark.parametrize(
    "text, options",
    [
        ("0.5\n-1.25\n3\n0\n", {}),
        ("0.5, -1.25, 3, 0", {}),
        ("0,5\n-1,25\n3\n0\n", {}),
        ("omega\n0,5\n-1,25\n3,0\n0,0\n", {}),
        ("0,1,2,3\n0.5,-1.25,3,0\n", {}),
        ("u[2],u[1],u[3],u[4]\n-1.25,0.5,3,0\n", {}),
        (",0\n2,3\n0,0.5\n3,0\n1,-1.25\n", {}),
        ('"x"\n"1" 0.5\n"2" -1.25\n"3" 3\n"4" 0\n', {}),
        ("1 0,5\n2 -1,25\n3 3,0\n4 0,0\n", {}),
        ("4 0\n1 0.5\n3 3\n2 -1.25\n", {}),
        ("omega;Site\n0;4\n0,5;1\n3;3\n-1,25;2\n", {}),
        ("# mass omega\n1 0.5\n1 -1.25\n2 3\n2 0\n", {"column": "omega"}),
        ("1 0.5\n1 -1.25\n2 3\n2 0\n", {"column": "2"}),
        ("k,K\n1,0.5\n1,-1.25\n1,3\n1,0\n", {"column": "K"}),
        (NODES, {"column": "Frequency"}),
        ("Measured in May\n\n" + NODES, {"column": "frequency", "nodes": NODES}),
        ("w,city\n0,a\n-1.25,b\n0.5,d\n3,New York\n", {"nodes": "d\nb\nNew York\na\n"}),
        ("id,w\n30,0\n10,0.5\n20,3\n40,-1.25\n", {"nodes": "10\n40\n20\n30\n"}),
    ],
)
def test_one_index(text, options):
    assert read(text, [4], **options) == VECTOR


@pytest.mark.parametrize(
    "text, expected",
    [
        ("0 1\n1 3\n2 3\n", PLAIN),
        ("1 2 {}\n2 4 {}\n3 4 {}\n", PLAIN),
        ("# Nodes: 4 Edges: 3\n# FromNodeId\tToNodeId\n0\t1\n1\t3\n3\t1\n2\t3\n", PLAIN),
        (",0,1\n0,0,1\n1,1,3\n2,2,3\n", PLAIN),
        ('"","V1","V2"\n"1",1,2\n"2",2,4\n"3",3,4\n', PLAIN),
        ("0 1 2.0\n1 3 0.5\n2 3 3\n0 3 0\n", WEIGHTED),
        (
            "0 1 {'weight': 2}\n1 3 {'c': 'r', 'weight': 0.5}\n2 3 {'weight': np.float64(3.0)}",
            WEIGHTED,
        ),
        (",source,target,weight\n0,0,1,2.0\n1,1,3,0.5\n2,2,3,3.0\n", WEIGHTED),
        ("WEIGHT;To;From;\n2;2;1;\n0,5;4;2;\n3;4;3;\n;;;\n\n", WEIGHTED),
        ('from,to,weight,note\n1,2,2,"two\nlines"\n2,4,0.5,\n3,4,3,\n', WEIGHTED),
        ("0 2 0 0\n2 0 0 .5\n0 0 0 3\n0 .5 3 0\n", WEIGHTED),
        ("0,1,2,3\n0,2,0,0\n2,0,0,.5\n0,0,0,3\n0,.5,3,0\n", WEIGHTED),
        (",0,1,2,3\n3,0,.5,3,0\n0,0,2,0,0\n1,2,0,0,.5\n2,0,0,0,3\n", WEIGHTED),
        ('"V1" "V2" "V3" "V4"\n"1" 0 2 0 0\n"2" 2 0 0 .5\n"3" 0 0 0 3\n"4" 0 .5 3 0\n', WEIGHTED),
    ],
)
@pytest.mark.parametrize("start", [0, 1])
def test_networks(text, expected, start):
    assert read(text, [4, 4], start=start, directed=False) == expected.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "d,b,2\nb,a,0.5\nNew York,a,3\n",
        "source\ttarget\tweight\nd\tb\t2\nb\ta\t0.5\nNew York\ta\t3\n",
        ",a,b,d,New York\nb,.5,0,2,0\na,0,.5,0,3\nNew York,3,0,0,0\nd,0,2,0,0\n",
    ],
)
def test_named_nodes(text):
    assert read(text, [4, 4], directed=False, nodes=NODES) == WEIGHTED.tolist()


@pytest.mark.parametrize("a, b", [("1_12", "11_2"), (2**60, 2**60 + 1), ("NA", "nan")])
def test_nodes_that_look_like_one_number(a, b):
    assert read(f"{b} {a}\n", [2, 2], directed=True, nodes=f"id\n{a}\n{b}\n") == [[0, 0], [1, 0]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings(encoding, end):
    text = f'Straße;ähnlich{end}"é";"0,5"{end}è;2{end}{end}'
    assert read(text.encode(encoding), [2], column="ähnlich") == [0.5, 2]


def test_a_link_from_a_to_b_sets_a_b():
    for text in ("1 2 5\n", "target,source,weight\n2,1,5\n", "# j i value\n2 1 5\n"):
        assert read(text, [2, 2], directed=True) == [[0, 5], [0, 0]]
    gephi = "Source,Target,Type,Id,Label,Weight\n1,2,Directed,0,,5\n2,3,Undirected,1,,7\n"
    assert read(gephi, [3, 3]) == [[0, 5, 0], [0, 0, 7], [0, 7, 0]]
    assert found("0 1\n1 0\n1 2\n2 1\n2 2\n", [3, 3]).reading == (
        "3 links in both directions, nodes numbered from 0"
    )


def test_long_tables_and_small_matrices():
    assert read("i,j,value\n1,1,1\n1,2,2\n2,1,3\n2,2,4\n", [2, 2]) == [[1, 2], [3, 4]]
    assert read("0 0 5\n1 2 7\n0 1 1\n", [2, 3]) == [[5, 1, 0], [0, 0, 7]]
    assert read("k,j,i,value\n2,1,1,5\n", [1, 1, 2]) == [[[0, 5]]]
    assert read("0 1\n1 0\n", [2, 2]) == [[0, 1], [1, 0]]
    assert read("0 1 0\n1 0 1\n0 1 0\n", [3, 3]) == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    "text, words, options",
    [
        ("1 2\n3 4\n", "line 1 has the link (1, 2), but no equal link", {"directed": None}),
        ("1 4 1\n4 1 2\n", "lines 1 and 2 give the undirected link (1, 4) the weights 1.0", {}),
        ("# c\n1 4\n\n2 3\n1 4\n", "lines 2 and 5 both give (1, 4)", {}),
        ("1 2\n2 3\n", "from 0 or from 1, since neither 0 nor 4", {}),
        ("0 1\n2 4\n", "the file's numbers run from 0 to 4", {}),
        ("1 4\n2.5 3\n", "line 2, column 1: '2.5' is no number of a site", {}),
        ("a b\nb c\n", "Names and ids need `nodes:`", {}),
        ("a,b\nb,c\n", "line 2, column 2: the node 'c' is not in 'nodes.csv'", {"nodes": NODES}),
        ("a,b\n", "lists 2 nodes, but the index has 4", {"nodes": "a\nb\n"}),
        ("a,b\n", "lines 1 and 3 both have the node 'a'", {"nodes": "a\nb\na\nc\n"}),
        ("1 4\n", "Sort the lines", {"nodes": "2\n1\n3\n4\n"}),
        ("u v\nv w\n", "may be headings or a link", {"nodes": "u\nv\nw\nx\n"}),
        ("0,1\n2,3\n", "line 1 may number the columns", {}),
        ("0,0,3\n1,2,3\n", "or a row's number, source and target", {}),
        ("from,to,n\n1,4,7\n", "may be in the column 'n'. Choose with `column:`", {}),
        ("von,nach\n1,4\n", "headings 'von, nach' name no columns of nodes", {}),
        ("from,to,source,target\n1,4,1,4\n", "Keep 2 of them", {}),
        ("from,to\n1,4,3\n", "line 2 has 3 entries, but the table has 2 headings", {}),
        ("1 4 2\n2 3\n", "line 2, column 3: the value is missing", {}),
        ("from,to,weight\n1,4,nan\n", "line 2, column 'weight': 'nan' is no finite", {}),
        ("1,4,1\n#N/A,2,1\n", "line 2, column 1: '#N/A'", {}),
        ('1,4,"1,234"\n', "may be 1.234 or 1234", {}),
        ("1;4;1.234\n2;3;0,5\n", "may be 1.234 or 1234", {}),
        ("1 4 {'flow': 2}\n", "the link has no 'weight'", {}),
        ("Source,Target,Type\n1,4,Directed\n", "contradicts `directed: false`", {}),
        ("0 1 0 0\n" * 4, "entries [1,2] and [2,1] differ", {}),
        ("0 1 0 0 1\n" * 5, "has 5 x 5 entries, but the indices take 4 x 4", {}),
        (",1,2,3\n1,0,0,0\n2,0,0,0\n3,0,0,0\n4,0,0,0\n", "has 4 x 3 entries", {}),
        ("2,0,0,0,0\n1,0,0,0,0\n3,0,0,0,0\n4,0,0,0,0\n", "may follow them or the sites", {}),
        ("# nothing\n\n", "has no values", {}),
        (b"\x1f\x8b\x08\x00\x01\x02abcdefgh", "is not text", {}),
        (Path("missing.csv"), "no such file", {}),
    ],
)
def test_refused_for_two_indices(text, words, options):
    refused(text, [4, 4], words, **{"directed": False} | options)


@pytest.mark.parametrize(
    "text, words, options",
    [
        ("1,5\n2,25\n3,5\n4,75\n", "a decimal comma, or two columns", {}),
        ("0\n1\n2\n3\n4\n", "has 5 x 1 values, but the index has 4 sites", {}),
        (NODES, "'frequency' or 'mass'. Choose with `column:`", {}),
        (NODES, "Did you mean 'frequency'?", {"column": "frequncy"}),
        (NODES, "`directed` is for links", {"directed": True}),
        ("a,a\n" + "1.0,2\n" * 4, "columns 1 and 2 are both headed 'a'", {"column": "a"}),
        ("rank,w\n2,.1\n1,.2\n3,.3\n4,.4\n", "may number the sites", {"column": "w"}),
        ("name,id,w\na,2,1\nb,1,2\nc,3,3\nd,4,4\n", "of column 1 or of column 2", {}),
        ("site,w\n1,.1\n2,.2\n2,.3\n4,.4\n", "lines 3 and 4 both have the node '2'", {}),
        ("site,w\n3,.1\n1,.2\n5,.3\n2,.4\n", "line 4, column 'site': '5'", {}),
        ("osc,w\n30,.1\n10,.2\n20,.3\n41,.4\n", "'41' is not in", {"nodes": "10\n20\n30\n40"}),
    ],
)
def test_refused_for_one_index(text, words, options):
    refused(text, [4], words, **options)


def test_a_matrix_or_links():
    refused("1 2 1\n2 3 1\n3 1 1\n", [3, 3], "or a list of 3 links", directed=True)
    assert read("from to w\n1 2 1\n2 3 1\n3 1 1\n", [3, 3], directed=True)[2] == [1, 0, 0]


def test_numpy_arrays():
    for array in (VECTOR, [VECTOR], np.transpose([VECTOR])):
        assert read(saved(array), [4]) == VECTOR
    cube = np.arange(24).reshape(2, 3, 4)
    assert read(saved(np.asfortranarray(cube)), [2, 3, 4]) == cube.tolist()
    assert read(saved(PLAIN > 0), [4, 4]) == PLAIN.tolist()
    assert read(saved([[0, 1], [1, 3], [2, 3]]), [4, 4], directed=False) == PLAIN.tolist()
    refused(saved(np.ones((4, 5))), [5, 4], "has the shape 4 x 5, but the indices take 5 x 4")
    refused(saved([1, np.inf]), [2], "the entry [1] (counted from 0) is inf")
    for array in ([1j, 2], ["a", "b"], [None, 1]):
        refused(saved(array), [2], "no plain real numbers")
    refused(saved(VECTOR).read_bytes()[:-4], [4], "cut short")


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_matrices(layout):
    scipy.sparse.save_npz("a.npz", scipy.sparse.coo_array(np.triu(WEIGHTED)).asformat(layout))
    assert read(Path("a.npz"), [4, 4]) == np.triu(WEIGHTED).tolist()
    refused(Path("a.npz"), [4, 4], "[1,2] and [2,1] differ", directed=False)


def test_matrix_market():
    for matrix in (WEIGHTED, np.triu(WEIGHTED), np.zeros((4, 4))):
        for form in (np.array, scipy.sparse.coo_array):
            scipy.io.mmwrite("a.mtx", form(matrix))
            assert read(Path("a.mtx"), [4, 4]) == matrix.tolist()
    top = "%%MatrixMarket matrix coordinate {} general\n2 2 2\n1 1 1\n"
    refused(top.format("real") + "1 2 1,5\n", [2, 2], "line 4: '1 2 1,5'")
    refused(top.format("integer") + "1 2 1.5\n", [2, 2], "line 4: '1 2 1.5'")
    refused(top.format("real") + "1 1 2\n", [2, 2], "is given twice")
    refused(top.format("real"), [2, 2], "cannot be read")


def test_limits(monkeypatch):
    monkeypatch.setattr(request, "MOST_VALUES", 3)
    refused("1\n2\n3\n4\n", [4], "more than 3 values")
    monkeypatch.setattr(source, "MOST_BYTES", 3)
    refused("1\n2\n3\n4\n", [4], "larger than 1 GB")


def test_a_large_network_stays_sparse_and_keeps_its_line_numbers(monkeypatch):
    monkeypatch.setattr(sheet, "_BLOCK", 1)
    size, text = 10**6, "".join(f"{a} {a + 1}\n# note\n" for a in range(5000))
    places = found(text, [size, size], directed=True).places
    assert places.tolist() == [a * size + a + 1 for a in range(5000)]
    refused(text + "4000 4001\n", [size, size], "lines 8001 and 10001", directed=True)


@given(
    weights=st.dictionaries(
        st.tuples(st.integers(0, 4), st.integers(0, 4)), st.floats(-1e20, 1e20), min_size=1
    ),
    order=st.permutations(range(3)),
    marks=st.sampled_from([",.", "\t.", " .", ";,"]),
    cell=st.sampled_from(["{}", '"{}"']),
    origin=st.integers(0, 1),
)
def test_any_list_of_links_comes_back(weights, order, marks, cell, origin):
    weights = {(0, 4): 0.5} | weights
    delimiter, decimal = marks
    rows = [("Source", "Target", "Weight")]
    expected = np.zeros((5, 5))
    for (a, b), weight in weights.items():
        rows.append((a + origin, b + origin, repr(weight).replace(".", decimal)))
        expected[a, b] = weight
    text = "\n".join(delimiter.join(cell.format(row[at]) for at in order) for row in rows)
    assert read(text, [5, 5], directed=True) == expected.tolist()
