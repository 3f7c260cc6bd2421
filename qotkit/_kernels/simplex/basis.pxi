# A basis of the transport problem: a spanning tree on the rows, the columns and a root.
#
# Nodes are the rows 0 .. n - 1, the columns n .. n + m - 1, and the root n + m. Flow runs from rows
# to columns. A row may also pass mass to the root, and a column take mass from it, at the price
# `cap`. So the arc between a node and its parent points up from a row and down to a column, and
# the tree needs no list of arcs. A row's potential is f, and a column's is -g.
#
# The tree stays strongly feasible: an arc with no flow points up. That rules out cycling.

cdef enum:
    LARGE_SUBTREE = 4096  # a smaller saving is not worth moving the root's potential off 0

cdef double UNIT_ROUNDOFF = 2.0 ** -53

cdef struct Edge:  # the arc to a node's parent, kept apart so that more nodes fit in cache
    double flow, cost

cdef struct Node:
    int32_t parent
    int32_t size  # of the subtree, which is the run of the preorder from here to `last`
    int32_t last

include "zones.pxi"

cdef struct Tree:
    int32_t n, m, root
    Node* nodes
    Edge* edges
    int32_t* following  # the preorder
    int32_t* preceding
    double* potential
    double* cap
    signed char* speed  # room for that of each potential, as the caps rise
    const double* mass
    int32_t* cycle  # room for the nodes of one
    unsigned char* rest  # for each run of nodes, the bits of a sweep's number that pass it over
    Zones zoning
    double shifted  # the mean size of the subtrees that recent pivots moved
    int64_t pivots, work


cdef inline void link(Tree* tree, int32_t first, int32_t second) noexcept nogil:
    tree.following[first] = second
    tree.preceding[second] = first


cdef inline double potential_of(const Tree* tree, int32_t k) noexcept nogil:
    if tree.zoning.count:
        return tree.potential[k] + tree.zoning.offset[tree.zoning.of_node[k]]
    return tree.potential[k]


cdef void refresh(Tree* tree) noexcept nogil:
    """Compute the potentials along the tree, free of the rounding that pivots have left."""
    cdef int32_t k = tree.following[tree.root]
    cdef double cost
    tree.potential[tree.root] = tree.zoning.count = 0
    while k != tree.root:
        cost = tree.edges[k].cost if k < tree.n else -tree.edges[k].cost
        tree.potential[k] = tree.potential[tree.nodes[k].parent] + cost
        k = tree.following[k]
    tree.work += tree.root


cdef void plant(Tree* tree) noexcept nogil:
    """The first basis, in which all mass goes through the root."""
    cdef int32_t k, root = tree.root
    for k in range(root):
        tree.nodes[k], tree.edges[k] = Node(root, 1, k), Edge(tree.mass[k], tree.cap[k])
        link(tree, k, k + 1)
    tree.nodes[root] = Node(-1, root + 1, root - 1)
    link(tree, root, 0)
    tree.shifted = tree.pivots = tree.work = 0
    refresh(tree)


cdef inline void detach(Tree* tree, int32_t top) noexcept nogil:
    """Take the subtree of `top` out of the preorder."""
    cdef Node* nodes = tree.nodes
    cdef int32_t before = tree.preceding[top], end = nodes[top].last, k = nodes[top].parent
    link(tree, before, tree.following[end])
    while k >= 0 and nodes[k].last == end:
        nodes[k].last = before
        k = nodes[k].parent


cdef inline void reroot(Tree* tree, int32_t top, int32_t new_top) noexcept nogil:
    """Make `new_top` the top of a detached subtree, by reversing the path between the two."""
    cdef Node* nodes = tree.nodes
    cdef Node below = nodes[new_top], old
    cdef Edge edge = tree.edges[new_top]
    cdef int32_t k = new_top, end = below.last, after = tree.following[end], parent, beyond
    cdef int32_t size = nodes[top].size, before = tree.preceding[k], earlier
    while k != top:
        # The parent's run, without the run of k inside it, comes next in the preorder.
        parent = below.parent
        old, earlier = nodes[parent], tree.preceding[parent]
        beyond = after if old.last == below.last else tree.following[old.last]
        link(tree, end, parent)
        end = before
        if old.last != below.last:
            link(tree, end, after)
            end = old.last
        tree.edges[parent], edge = edge, tree.edges[parent]
        nodes[parent].parent, nodes[parent].size = k, size - below.size
        k, below, after, before = parent, old, beyond, earlier
    while k != new_top:
        nodes[k].last = end
        k = nodes[k].parent
    nodes[new_top].last, nodes[new_top].size = end, size


cdef inline void attach(Tree* tree, int32_t top, int32_t parent) noexcept nogil:
    cdef Node* nodes = tree.nodes
    cdef int32_t end = nodes[top].last, k = parent
    link(tree, end, tree.following[parent])
    link(tree, parent, top)
    nodes[top].parent = parent
    while k >= 0 and nodes[k].last == parent:
        nodes[k].last = end
        k = nodes[k].parent


cdef inline void shift_subtree(Tree* tree, int32_t top, double shift) noexcept nogil:
    """Add to the potentials of a subtree, or take from all the others if they are far fewer.

    Each step of the walk waits for the one before, so it goes from both ends at once.
    """
    cdef const int32_t* following = tree.following
    cdef const int32_t* preceding = tree.preceding
    cdef double* potential = tree.potential
    cdef int32_t size = tree.nodes[top].size, front = top, back = tree.nodes[top].last
    if size - (tree.root + 1 - size) > LARGE_SUBTREE:
        front, back, size, shift = following[back], preceding[front], tree.root + 1 - size, -shift
    for _ in range(size // 2):
        potential[front] += shift
        potential[back] += shift
        front, back = following[front], preceding[back]
    if size % 2:
        potential[front] += shift
    tree.work += size


cdef bint pivot(Tree* tree, int32_t tail, int32_t head, double cost) noexcept nogil:
    """Bring an arc into the basis, unless only rounding in the potentials made it look cheap.

    The cycle is listed first, so that the later trips around it do not wait for each parent.
    """
    cdef Node* nodes = tree.nodes
    cdef Edge* edges = tree.edges
    cdef int32_t* cycle = tree.cycle
    cdef int32_t n = tree.n, apex = tail, other = head, tail_block = -1, head_block = -1
    cdef int32_t up = 0, down = tree.root, top, inside, k, at, size
    cdef double tail_room = INFINITY, head_room = INFINITY, total = cost, terms = fabs(cost)
    cdef double amount, shift
    # The tail's ancestors fill the list from its start, and the head's from its end.
    while apex != other:
        if nodes[apex].size < nodes[other].size:
            cycle[up], up, apex = apex, up + 1, nodes[apex].parent
        else:
            cycle[down], down, other = other, down - 1, nodes[other].parent
    # Of arcs that block together, the last in the cycle's direction from the apex leaves.
    for at in range(up):
        k = cycle[at]
        total += -edges[k].cost if k < n else edges[k].cost
        terms += fabs(total) + fabs(edges[k].cost)
        if k < n and edges[k].flow < tail_room:
            tail_room, tail_block = edges[k].flow, at
    for at in range(tree.root, down, -1):
        k = cycle[at]
        total += edges[k].cost if k < n else -edges[k].cost
        terms += fabs(total) + fabs(edges[k].cost)
        if k >= n and edges[k].flow <= head_room:
            head_room, head_block = edges[k].flow, at
    tree.work += 4 * (up + tree.root - down)
    amount = min(tail_room, head_room)
    if not (total < -2 * UNIT_ROUNDOFF * terms and amount < INFINITY):
        return False
    shift = cost - (potential_of(tree, tail) - potential_of(tree, head))
    if tail_room < head_room:
        top, inside, other, head_block = cycle[tail_block], tail, head, tree.root + 1
        size = -nodes[top].size
    else:
        top, inside, other, tail_block, shift = cycle[head_block], head, tail, -1, -shift
        size = nodes[top].size
    # The subtree leaves the nodes above its blocking arc, and joins all those of the other side.
    for at in range(up):
        k = cycle[at]
        edges[k].flow -= amount if k < n else -amount
        nodes[k].size += size if at > tail_block else 0
    for at in range(tree.root, down, -1):
        k = cycle[at]
        edges[k].flow += amount if k < n else -amount
        nodes[k].size -= size if at < head_block else 0
    tree.shifted += (nodes[top].size - tree.shifted) / ZONE
    if tree.zoning.count:
        tree.work += cut_zone(&tree.zoning, nodes, tree.following, top)
        turn_zones(&tree.zoning, nodes, top, inside, other)
    detach(tree, top)
    reroot(tree, top, inside)
    attach(tree, inside, other)
    edges[inside] = Edge(amount, cost)
    if tree.zoning.count:
        tree.work += shift_zones(&tree.zoning, tree.zoning.of_node[inside], shift)
    else:
        shift_subtree(tree, inside, shift)
    tree.pivots += 1
    return True
