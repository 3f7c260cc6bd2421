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

cdef struct Node:
    double flow, cost  # of the arc to the parent
    int32_t parent
    int32_t size  # of the subtree, which is the run of the preorder from here to `last`
    int32_t last

cdef struct Tree:
    int32_t n, m, root
    Node* nodes
    int32_t* following  # the preorder, apart from the nodes because most time goes into walking it
    int32_t* preceding
    double* potential
    double* cap
    signed char* speed  # room for that of each potential, as the caps rise
    const double* mass
    int64_t pivots, work


cdef inline void link(Tree* tree, int32_t first, int32_t second) noexcept nogil:
    tree.following[first] = second
    tree.preceding[second] = first


cdef void refresh(Tree* tree) noexcept nogil:
    """Compute the potentials along the tree, free of the rounding that pivots have left."""
    cdef int32_t k = tree.following[tree.root]
    cdef const Node* node
    tree.potential[tree.root] = 0
    while k != tree.root:
        node = &tree.nodes[k]
        tree.potential[k] = tree.potential[node.parent] + (node.cost if k < tree.n else -node.cost)
        k = tree.following[k]
    tree.work += tree.root


cdef void plant(Tree* tree) noexcept nogil:
    """The first basis, in which all mass goes through the root."""
    cdef int32_t k, root = tree.root
    for k in range(root):
        tree.nodes[k] = Node(tree.mass[k], tree.cap[k], root, 1, k)
        link(tree, k, k + 1)
    tree.nodes[root] = Node(0, 0, -1, root + 1, root - 1)
    link(tree, root, 0)
    tree.pivots = tree.work = 0
    refresh(tree)


cdef inline void detach(Tree* tree, int32_t top, int32_t apex) noexcept nogil:
    """Take the subtree of `top` out of the preorder, and out of the sizes below `apex`."""
    cdef Node* nodes = tree.nodes
    cdef int32_t before = tree.preceding[top], end = nodes[top].last, k = nodes[top].parent
    link(tree, before, tree.following[end])
    while k >= 0 and nodes[k].last == end:
        nodes[k].last = before
        k = nodes[k].parent
    k = nodes[top].parent
    while k != apex:
        nodes[k].size -= nodes[top].size
        k = nodes[k].parent


cdef inline void reroot(Tree* tree, int32_t top, int32_t new_top) noexcept nogil:
    """Make `new_top` the top of a detached subtree, by reversing the path between the two."""
    cdef Node* nodes = tree.nodes
    cdef Node below = nodes[new_top], old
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
        nodes[parent].flow, nodes[parent].cost = below.flow, below.cost
        nodes[parent].parent, nodes[parent].size = k, size - below.size
        k, below, after, before = parent, old, beyond, earlier
    while k != new_top:
        nodes[k].last = end
        k = nodes[k].parent
    nodes[new_top].last, nodes[new_top].size = end, size


cdef inline void attach(Tree* tree, int32_t top, int32_t parent, int32_t apex) noexcept nogil:
    cdef Node* nodes = tree.nodes
    cdef int32_t end = nodes[top].last, k = parent
    link(tree, end, tree.following[parent])
    link(tree, parent, top)
    nodes[top].parent = parent
    while k >= 0 and nodes[k].last == parent:
        nodes[k].last = end
        k = nodes[k].parent
    while parent != apex:
        nodes[parent].size += nodes[top].size
        parent = nodes[parent].parent


cdef inline void push(Tree* tree, int32_t k, int32_t apex, double upward) noexcept nogil:
    while k != apex:
        tree.nodes[k].flow += upward if k < tree.n else -upward
        k = tree.nodes[k].parent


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
    """Bring an arc into the basis, unless only rounding in the potentials made it look cheap."""
    cdef Node* nodes = tree.nodes
    cdef int32_t n = tree.n, apex = tail, other = head, tail_block = -1, head_block = -1
    cdef int32_t top, inside, k, steps = 0
    cdef double tail_room = INFINITY, head_room = INFINITY, cycle = cost, terms = fabs(cost)
    cdef double amount, shift
    # Of arcs that block together, the last in the cycle's direction from the apex leaves.
    while apex != other:
        if nodes[apex].size < nodes[other].size:
            k, apex = apex, nodes[apex].parent
            cycle += -nodes[k].cost if k < n else nodes[k].cost
            if k < n and nodes[k].flow < tail_room:
                tail_room, tail_block = nodes[k].flow, k
        else:
            k, other = other, nodes[other].parent
            cycle += nodes[k].cost if k < n else -nodes[k].cost
            if k >= n and nodes[k].flow <= head_room:
                head_room, head_block = nodes[k].flow, k
        terms += fabs(cycle) + fabs(nodes[k].cost)
        steps += 1
    tree.work += 4 * steps
    amount = min(tail_room, head_room)
    if not (cycle < -2 * UNIT_ROUNDOFF * terms and amount < INFINITY):
        return False
    if amount > 0:
        push(tree, tail, apex, -amount)
        push(tree, head, apex, amount)
    shift = cost - (tree.potential[tail] - tree.potential[head])
    if tail_room < head_room:
        top, inside, other = tail_block, tail, head
    else:
        top, inside, other, shift = head_block, head, tail, -shift
    detach(tree, top, apex)
    reroot(tree, top, inside)
    attach(tree, inside, other, apex)
    nodes[inside].flow, nodes[inside].cost = amount, cost
    shift_subtree(tree, inside, shift)
    tree.pivots += 1
    return True
