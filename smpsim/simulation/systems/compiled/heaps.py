"""Binary heaps of slots: the running clocks of each transition, and the queue of each resource."""

import math

from smpsim.simulation.systems.compiled.memory import Memory, Record, inlined_step, step


@inlined_step
def _wins_tie(m: Memory, heap: Record, slot: int, other: int) -> bool:
    """Equal keys go by ticket and then by the member's order, times the heap's sign."""
    first, second = m.slots[slot], m.slots[other]
    if first.ticket != second.ticket:
        return heap.sign * first.ticket < heap.sign * second.ticket
    return heap.sign * first.order < heap.sign * second.order


@inlined_step
def _put(m: Memory, heap: Record, place: int, key: float, slot: int) -> None:
    entry = m.entries[heap.offset + place]
    entry.key, entry.slot, m.slots[slot].position = key, slot, place


@step
def _sift_up(m: Memory, heap: Record, place: int, key: float, slot: int) -> None:
    """Put an entry at the hole `place`, or above it."""
    while place > 0:
        above = (place - 1) >> 1
        parent = m.entries[heap.offset + above]
        if key > parent.key or (key == parent.key and not _wins_tie(m, heap, slot, parent.slot)):
            break
        _put(m, heap, place, parent.key, parent.slot)
        place = above
    _put(m, heap, place, key, slot)


@step
def _fill_hole(m: Memory, heap: Record, place: int) -> None:
    """Move the hole down to a leaf, and put the last entry there.

    That entry belongs near the leaves, so this needs about half the comparisons of sifting it down.
    """
    offset, size, below = heap.offset, heap.size, 2 * place + 1
    while below < size:
        if below + 1 < size:
            left, right = m.entries[offset + below], m.entries[offset + below + 1]
            if right.key == left.key:
                below += _wins_tie(m, heap, right.slot, left.slot)
            else:
                below += right.key < left.key
        child = m.entries[offset + below]
        _put(m, heap, place, child.key, child.slot)
        place, below = below, 2 * below + 1
    last = m.entries[offset + size]
    _sift_up(m, heap, place, last.key, last.slot)


@inlined_step
def push(m: Memory, place: int, key: float, slot: int) -> None:
    heap = m.heaps[place]
    heap.size += 1
    m.slots[slot].heap = place
    if heap.size == 1:
        _put(m, heap, 0, key, slot)
    else:
        _sift_up(m, heap, heap.size - 1, key, slot)


@inlined_step
def remove(m: Memory, slot: int) -> None:
    entry = m.slots[slot]
    heap = m.heaps[entry.heap]
    heap.size -= 1
    entry.heap = -1
    if entry.position < heap.size:
        _fill_hole(m, heap, entry.position)


@inlined_step
def top(m: Memory, place: int) -> Record:
    """The first entry of a heap that is not empty."""
    return m.entries[m.heaps[place].offset]


@inlined_step
def update_due(m: Memory, place: int) -> None:
    """Work out when the first clock of a transition runs out."""
    transition, time = m.transitions[place], math.inf
    if m.heaps[place].size:
        if not transition.has_virtual_time:
            time = top(m, place).key
        elif transition.pace and transition.sampler >= 0:
            time = transition.synced + (top(m, place).key - transition.virtual) / transition.pace
    m.due[place] = time
