from qotkit._runtime.types import Floats, Int32s, Int64s

MAX_TREE_DIM: int

class Source: ...
class Narrowed: ...

class Movable:
    def __init__(
        self,
        indptr: Int64s,
        indices: Int32s,
        costs: Floats,
        weight: Floats,
        cap: Floats,
        allowed: Floats,
        target: Floats,
        potential: Floats,
    ) -> None: ...

def ascend(rows: Movable, columns: Movable, budget: int, threads: int) -> None: ...
def by_column(y: Floats) -> Floats: ...
def build_tree(y: Floats, threads: int) -> Floats: ...
def points(
    x: Floats,
    y: Floats,
    m: int,
    boxes: Floats | None,
    excluded: Int64s | None,
    profile: tuple[str, float, float] | None = None,
) -> Source: ...
def matrix(
    entries: Floats,
    rows: Int64s,
    columns: Int64s,
    row_shift: Floats,
    col_shift: Floats,
    scale: float,
) -> Source: ...
def sparse(indptr: Int64s, indices: Int32s, entries: Floats, m: int) -> Source: ...
def integrate(
    source: Source,
    weight: str,
    f: Floats,
    g: Floats,
    p: Floats,
    q: Floats,
    df: Floats | None,
    dg: Floats | None,
    threads: int,
) -> tuple[Floats, Floats, Floats]: ...
def support(
    source: Source,
    f: Floats,
    g: Floats,
    u: Floats | None,
    v: Floats | None,
    target: Floats | None,
    limit: int,
    with_slack: bool,
    threads: int,
) -> tuple[
    Floats, Floats, Floats, Floats, Floats, Floats, Int64s, Int32s | None, Floats | None
]: ...
def place(
    source: Source,
    f: Floats,
    g: Floats,
    p: Floats,
    q: Floats,
    starts: Int64s,
    sizes: Int64s,
    indices: Int32s | Int64s,
    values: Floats,
    threads: int,
) -> Int64s: ...
def costs_at(source: Source, rows: Int64s, columns: Int32s, threads: int) -> Floats: ...
def best(
    source: Source, f: Floats, g: Floats, count: int, threads: int
) -> tuple[Int64s, Int32s, Floats]: ...
def dense(source: Source, threads: int) -> Floats: ...
def minima(source: Source, threads: int) -> tuple[Floats, Floats, float]: ...
def half_squares(x: Floats, y: Floats, indptr: Int64s, indices: Int32s, threads: int) -> Floats: ...
def product(left: Floats, right: Floats, threads: int) -> Floats: ...
def narrowed(points: Floats, as_columns: bool, like: Narrowed | None = None) -> Narrowed: ...
def screen(
    x: Floats,
    y: Floats,
    narrow_x: Narrowed,
    narrow_y: Narrowed,
    f: Floats,
    g: Floats,
    v: Floats | None,
    target: Floats | None,
    keep: int,
    limit: int,
    threads: int,
    leading: tuple[Narrowed, Narrowed] | None = None,
) -> tuple[Int64s, Int32s, Floats, Floats] | None: ...
