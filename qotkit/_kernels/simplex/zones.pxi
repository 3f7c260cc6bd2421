# Connected pieces of a basis, whose potentials share an offset, so that a pivot shifts each whole.
#
# While a tree has zones, a node's potential is its own plus the offset of its zone. The zones form
# a tree of their own. Each pivot cuts one in two, and they are drawn anew when their room is used.

cdef enum:
    ZONE = 128  # nodes in a new zone: more make a shift quicker, but a cut slower
    ZONED_SHIFT = 6 * ZONE  # the mean size of the shifted subtrees from which zones pay

cdef struct Zone:
    int32_t head  # its node that is nearest to the root
    int32_t parent, child, next, previous  # zones: its first child, and its siblings; -1 for none

cdef struct Zones:
    int32_t count, room  # the count is 0 unless the tree is zoned
    int32_t* of_node
    Zone* zones
    double* offset


cdef inline void hang(Zone* zones, int32_t z, int32_t parent) noexcept nogil:
    """Move a zone under another."""
    cdef Zone old = zones[z]
    if old.previous >= 0:
        zones[old.previous].next = old.next
    elif old.parent >= 0:
        zones[old.parent].child = old.next
    if old.next >= 0:
        zones[old.next].previous = old.previous
    zones[z].parent, zones[z].previous, zones[z].next = parent, -1, zones[parent].child
    if zones[parent].child >= 0:
        zones[zones[parent].child].previous = z
    zones[parent].child = z


cdef inline int32_t open_zone(Zones* zoning, int32_t head, int32_t parent) noexcept nogil:
    cdef int32_t z = zoning.count
    zoning.zones[z], zoning.offset[z], zoning.count = Zone(head, -1, -1, -1, -1), 0, z + 1
    if parent >= 0:
        zoning.offset[z] = zoning.offset[parent]
        hang(zoning.zones, z, parent)
    return z


cdef void draw_zones(Zones* zoning, const Node* nodes, const int32_t* following,
                     const int32_t* preceding, int32_t root) noexcept nogil:
    """From the leaves up, a node heads a zone once enough nodes below it have none."""
    cdef int32_t* label = zoning.of_node
    cdef int32_t k
    for k in range(root + 1):
        label[k] = 1
    k = preceding[root]
    while k != root:
        label[nodes[k].parent] += label[k] if label[k] < ZONE else 0
        k = preceding[k]
    label[root], k = open_zone(zoning, root, -1), following[root]
    while k != root:
        if label[k] < ZONE:
            label[k] = label[nodes[k].parent]
        else:
            label[k] = open_zone(zoning, k, label[nodes[k].parent])
        k = following[k]


cdef inline int64_t cut_zone(Zones* zoning, const Node* nodes, const int32_t* following,
                             int32_t top) noexcept nogil:
    """Make a node the head of a zone. Returns the work."""
    cdef int32_t* label = zoning.of_node
    cdef int32_t old = label[top], k = top, end = following[nodes[top].last], work = 0
    if zoning.zones[old].head == top:
        return 0
    cdef int32_t new = open_zone(zoning, top, old)
    while k != end:
        if label[k] == old:
            label[k] = new
        else:
            hang(zoning.zones, label[k], new)
            k = nodes[k].last
        k, work = following[k], work + 1
    return work


cdef inline void turn_zones(Zones* zoning, const Node* nodes, int32_t top, int32_t new_top,
                            int32_t new_parent) noexcept nogil:
    """Follow a pivot that is about to hang the subtree of `top` by `new_top`."""
    cdef int32_t head = -1, z, parent = zoning.of_node[new_parent]
    while head != top:
        z = zoning.of_node[new_top]
        head, zoning.zones[z].head = zoning.zones[z].head, new_top
        hang(zoning.zones, z, parent)
        new_top, parent = nodes[head].parent, z


cdef inline int64_t shift_zones(Zones* zoning, int32_t top, double shift) noexcept nogil:
    """Add to the offsets of a zone and of all below it. Returns the work."""
    cdef const Zone* zones = zoning.zones
    cdef int32_t z = top, work = 0
    while True:
        zoning.offset[z] += shift
        work += 2
        if zones[z].child >= 0:
            z = zones[z].child
            continue
        while z != top and zones[z].next < 0:
            z = zones[z].parent
        if z == top:
            return work
        z = zones[z].next
