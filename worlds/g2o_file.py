"""Planar pose graphs in the text format of g2o (Kuemmerle et al.).

`driftlab optimize` reads these lines of the g2o format, and a run writes them to `NAME.g2o`:

```text
VERTEX_SE2 id x y yaw
VERTEX_XY id x y
EDGE_SE2 from to x y yaw I11 I12 I13 I22 I23 I33
EDGE_SE2_XY from to x y I11 I12 I22
FIX id ...
```

Ids are any whole numbers, and the lines may come in any order. Edges may be reversed or repeated,
and `#` starts a comment. A file has vertex lines for all its poses or for none, and the same holds
for its points. The vertices that `FIX` names do not move. Without `FIX`, the pose with the lowest
id does not move.

A file is refused if it has a missing vertex, several unconnected parts, an information matrix that
is not positive definite, a number that is not finite, a wrong count of values, or any other kind of
line. So 3D graphs, TORO files, priors, bearings and sensor offsets are not read.

The first edge between two poses with neighbouring ids is a step, and every other edge between poses
is a loop closure. `--robust` trusts the steps and the sightings of points. It therefore needs ids
that follow the path, and warns if most do not. A few breaks, as between sessions, do no harm.
`optimized.g2o` keeps the ids, the `FIX` lines and all edges, including the rejected ones.

The graph that a run writes has the motion, the sightings and the scan matches. The format has no
edge for other sensors. A singular information matrix, as along a corridor, is made barely positive
definite.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from driftcore.bounds import MAX_GRAPH_NUMBER
from driftcore.errors import InputError, unknown
from driftcore.interfaces.pose_graph import Edges, PoseGraph
from driftcore.io.text import check_count, read_lines

_POSE, _POINT, _MOTION, _SIGHTING, _FIX = (
    "VERTEX_SE2",
    "VERTEX_XY",
    "EDGE_SE2",
    "EDGE_SE2_XY",
    "FIX",
)
# What follows each tag. An information matrix is given by the rows of its upper triangle.
_FIELDS = {
    _POSE: "id x y yaw",
    _POINT: "id x y",
    _MOTION: "from to x y yaw I11 I12 I13 I22 I23 I33",
    _SIGHTING: "from to x y I11 I12 I22",
}
_SPATIAL = "SE3", "XYZ", "SIM3", "VERTEX3", "EDGE3"  # parts of the tags of graphs in space
_MOST_INFORMATION = 1e30  # in any entry; far from overflow, and beyond any sensor; chosen
_RIDGE = 1e-9  # the least eigenvalue written, as a share of the largest; too small to pull; chosen
_ROUNDED_ZERO = 1e-14  # an eigenvalue of a correlation matrix; some tens of units of rounding


@dataclass(frozen=True, slots=True, eq=False)
class G2oFile:
    graph: PoseGraph
    """Its vertices are in the order of their ids, and at zero if the file does not place them.

    The first edge between two neighbours in that order is a step, and all others are closures.
    """
    ids: list[int]
    """Of the poses and then the points."""
    is_placed: bool
    """Whether the file has lines for its poses."""
    fixed: list[int]
    """The vertices that FIX names, as indices into `ids`."""
    edge_lines: list[str]
    closure_lines: Ints
    """The number of each closure's line."""

    def save(self, path: Path, graph: PoseGraph) -> None:
        """The same ids and edges, with the vertices of `graph`."""
        fixes = [f"{_FIX} {self.ids[vertex]}" for vertex in self.fixed]
        _write(path, _vertex_lines(self.ids, graph), fixes, self.edge_lines)


def write_g2o(path: Path, graph: PoseGraph) -> None:
    """Ids count the poses and then the points. A singular information is made barely positive."""
    count = len(graph.poses)
    _write(
        path,
        _vertex_lines(range(count + len(graph.points)), graph),
        _edge_lines(_MOTION, graph.steps, 0),
        _edge_lines(_MOTION, graph.closures, 0),
        _edge_lines(_SIGHTING, graph.sightings, count),
    )


def _write(path: Path, *parts: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in itertools.chain(*parts))


def _vertex_lines(ids: Iterable[int], graph: PoseGraph) -> Iterator[str]:
    for name, row in zip(ids, graph.poses.tolist() + graph.points.tolist(), strict=True):
        yield " ".join([_POSE if len(row) == 3 else _POINT, *map(repr, [name, *row])])


def _edge_lines(tag: str, edges: Edges, first_target: int) -> Iterator[str]:
    size = edges.measured.shape[1]
    least, largest = np.linalg.eigvalsh(edges.informations, "U")[:, [0, -1]].T
    ridges = np.maximum(_RIDGE * np.where(largest > 0, largest, 1.0) - least, 0.0)
    informations = edges.informations + ridges[:, None, None] * np.eye(size)
    rows = np.hstack([edges.measured, informations[:, *np.triu_indices(size)]]).tolist()
    for (origin, target), row in zip(edges.pairs.tolist(), rows, strict=True):
        yield " ".join([tag, *map(repr, [origin, first_target + target, *row])])


class _Record(NamedTuple):
    line: int
    tag: str
    ids: list[int]
    numbers: list[float]
    text: str


def read_g2o(path: Path) -> G2oFile:
    """A graph in one piece. It has lines for all its poses or for none, and so for its points."""
    records: dict[str, list[_Record]] = {tag: [] for tag in (*_FIELDS, _FIX)}
    for line, text in enumerate(read_lines(path), 1):
        if words := _words(text):
            check_count(path, line, "lines")
            record = _parse(path, line, words)
            records[record.tag].append(record)
    edges = sorted(records[_MOTION] + records[_SIGHTING])
    if not edges:
        raise InputError(f"{path}: has no {_MOTION} lines; give a 2D pose graph in g2o's format")
    placed = _placed_vertices(path, sorted(records[_POSE] + records[_POINT]))
    vertices = placed | _implied_vertices(path, edges, placed)
    poses, points = (
        sorted(name for name, vertex in vertices.items() if vertex.tag == tag)
        for tag in (_POSE, _POINT)
    )
    rows = {name: row for ids in (poses, points) for row, name in enumerate(ids)}
    indices = {name: index for index, name in enumerate(poses + points)}
    motions = _edges(path, records[_MOTION], rows, 3)
    sightings = _edges(path, records[_SIGHTING], rows, 2)
    _check_connected(path, [vertices[name] for name in indices], edges, indices)
    is_step = _are_steps(motions.pairs)
    graph = PoseGraph(
        np.array([vertices[name].numbers for name in poses]),
        motions.pick(is_step),
        motions.pick(~is_step),
        np.array([vertices[name].numbers for name in points]).reshape(-1, 2),
        sightings,
    )
    return G2oFile(
        graph,
        poses + points,
        bool(records[_POSE]),
        [indices[name] for name in _fixed_ids(path, records[_FIX], vertices, placed)],
        [edge.text for edge in edges],
        np.array([edge.line for edge in records[_MOTION]], np.int64)[~is_step],
    )


def _words(line: str) -> list[str]:
    """A comma is a decimal mark, as C++ writes it in many locales, unless one follows the tag."""
    line = line.partition("#")[0]
    if "," in line or ";" in line:
        line = line.replace(",", " " if re.match(r"\s*+\w*+,", line) else ".").replace(";", " ")
    return line.split()


def _refusal(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}, line {line}: {problem}")


def _parse(path: Path, line: int, words: list[str]) -> _Record:
    tag, fields = words[0].upper(), words[1:]
    if tag not in _FIELDS and tag != _FIX:
        raise _refusal(path, line, _strange_tag(words[0]))
    if tag != _FIX and len(fields) != (count := _FIELDS[tag].count(" ") + 1):
        problem = f"{tag} has {len(fields)} values, and needs {count}: {_FIELDS[tag]}"
        raise _refusal(path, line, f"{problem}; mend the line, or copy a file that was cut again")
    id_count = len(fields) if tag == _FIX else 1 if tag in (_POSE, _POINT) else 2
    ids, numbers = [], []
    for index, word in enumerate(fields):
        try:
            if index < id_count:
                ids.append(int(word))
            else:
                numbers.append(float(word))
        except ValueError:
            wanted = "an id; write a whole number"
            wanted = wanted if index < id_count else "a number; write one such as -1.5 or 2e-3"
            raise _refusal(path, line, f"{word!r} is not {wanted}") from None
    size = 3 if tag in (_POSE, _MOTION) else 2
    for index, number in enumerate(numbers):
        if not abs(number) <= (limit := MAX_GRAPH_NUMBER if index < size else _MOST_INFORMATION):
            problem = f"{_FIELDS[tag].split()[id_count + index]} is {number:g}"
            raise _refusal(path, line, f"{problem}; give a finite number within {limit:g}")
    return _Record(line, tag, ids, numbers, " ".join([tag, *fields]))


def _strange_tag(tag: str) -> str:
    if any(part in tag.upper() for part in _SPATIAL):
        return f"{tag} belongs to a 3D graph; give a 2D one, of {_POSE} and {_MOTION}"
    if tag.upper() in ("VERTEX2", "EDGE2"):
        return f"{tag} is TORO's, whose informations are in another order; convert the file to g2o"
    return unknown("kind of line", tag, [*_FIELDS, _FIX])


def _placed_vertices(path: Path, records: list[_Record]) -> dict[int, _Record]:
    vertices: dict[int, _Record] = {}
    for vertex in records:
        first = vertices.setdefault(vertex.ids[0], vertex)
        if first.numbers != vertex.numbers:
            problem = f"vertex {vertex.ids[0]} is already on line {first.line}"
            raise _refusal(path, vertex.line, f"{problem}; give each vertex an id of its own")
    return vertices


def _implied_vertices(
    path: Path, edges: list[_Record], placed: dict[int, _Record]
) -> dict[int, _Record]:
    """Those that only edges name, each with the line that first does. This checks all the ends."""
    listed, implied = {vertex.tag for vertex in placed.values()}, dict[int, _Record]()
    for edge in edges:
        for name, tag in zip(
            edge.ids, (_POSE, _POSE if edge.tag == _MOTION else _POINT), strict=True
        ):
            vertex = placed.get(name) or implied.get(name)
            if vertex is None and tag in listed:
                problem = f"vertex {name} is missing; add its {tag} line, or remove this edge"
                raise _refusal(path, edge.line, problem)
            if vertex is None:
                implied[name] = _Record(edge.line, tag, [name], [0.0] * (2 + (tag == _POSE)), "")
            elif vertex.tag != tag:
                problem = (
                    f"vertex {name} must be a {tag}, but line {vertex.line} has a {vertex.tag}"
                )
                raise _refusal(path, edge.line, f"{problem}; mend the id")
        if edge.ids[0] == edge.ids[1]:
            problem = f"the edge joins vertex {edge.ids[0]} to itself; mend an id, or remove it"
            raise _refusal(path, edge.line, problem)
    return implied


def _edges(path: Path, records: list[_Record], rows: dict[int, int], size: int) -> Edges:
    if not records:
        return Edges.none(size)
    numbers, (above, beside) = np.array([edge.numbers for edge in records]), np.triu_indices(size)
    informations = np.empty((len(records), size, size))
    informations[:, above, beside] = informations[:, beside, above] = numbers[:, size:]
    if not (is_positive := _are_positive(informations)).all():
        edge = records[is_positive.argmin()]
        order = _FIELDS[edge.tag][_FIELDS[edge.tag].index("I11") :]
        problem = "the information matrix is not positive definite"
        raise _refusal(path, edge.line, f"{problem}; check its values and their order, {order}")
    pairs = np.array([[rows[name] for name in edge.ids] for edge in records], np.int64)
    return Edges(pairs, numbers[:, :size].copy(), informations)


def _are_positive(informations: Floats) -> Mask:
    """The test is on correlations, so that it does not depend on the units."""
    diagonals = np.einsum("nii->ni", informations)
    roots = np.sqrt(np.maximum(diagonals, 1 / _MOST_INFORMATION))
    correlations = informations / roots[:, :, None] / roots[:, None, :]
    return np.linalg.eigvalsh(correlations)[:, 0] > _ROUNDED_ZERO


def _check_connected(
    path: Path, vertices: list[_Record], edges: list[_Record], indices: dict[int, int]
) -> None:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.array([[indices[name] for name in edge.ids] for edge in edges], np.int32)
    links = coo_array((np.ones(len(ends)), tuple(ends.T)), (len(vertices), len(vertices)))
    count, parts = connected_components(links, directed=False)
    if count > 1:
        is_main = parts == np.bincount(parts).argmax()
        main, stray = vertices[is_main.argmax()], vertices[is_main.argmin()]
        raise _refusal(
            path,
            stray.line,
            f"the graph is in {count} parts, and no edges lead from vertex {stray.ids[0]} to "
            f"vertex {main.ids[0]}; join the parts by an edge, or give each a file of its own",
        )


def _are_steps(pairs: Ints) -> Mask:
    neighbours = np.flatnonzero(np.abs(pairs[:, 0] - pairs[:, 1]) == 1)
    is_step = np.zeros(len(pairs), bool)
    is_step[neighbours[np.unique(pairs[neighbours].min(axis=1), return_index=True)[1]]] = True
    return is_step


def _fixed_ids(
    path: Path, fixes: list[_Record], vertices: dict[int, _Record], placed: dict[int, _Record]
) -> list[int]:
    """A single pose may be fixed without a place, and is then the origin."""
    lines = {name: fix.line for fix in fixes for name in fix.ids}
    for name, line in lines.items():
        is_origin = not placed and len(lines) == 1 and name in vertices
        if name not in placed and not (is_origin and vertices[name].tag == _POSE):
            raise _refusal(
                path, line, f"vertex {name} is missing; add its line, or remove this FIX"
            )
    return list(lines)
