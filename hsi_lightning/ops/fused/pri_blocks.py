"""PRI's two innermost loops, which keep a block of running sums in registers.

Code is generated for each shape of block that the CPU's registers hold, so no block is padded.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations, product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hsi_lightning.ops.fused.registers import (
    NUMBER,
    REGISTERS,
    VECTOR,
    WIDTH,
    Pointer,
    Sums,
    numbers,
    starts_of,
)
from hsi_lightning.ops.fused.simd import LANES, emit_prefetch, intrinsic

ROWS, COLUMNS = (5, 5) if REGISTERS == 32 else (4, 3)


@intrinsic
def add_dots(_typing: Any, out: Any, a: Any, b: Any, _starts: Any, _steps: Any, _sizes: Any) -> Any:
    """out[i, j] += Σ_c a[-i, c] b[c, j], where i counts rows of ``a`` and j shifts ``b`` by a lane.

    ``starts`` are flat indices into out, a and b, and of what to prefetch in a. ``sizes`` count i, j
    and c. ``steps`` lead to out's next row, a's next row, the next channel, and the lengths. Unless
    that last is 0, a sum starts from a's and b's values there, and not from ``out``.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        starts, steps, sizes = (cgutils.unpack_tuple(builder, x) for x in arguments[3:])
        for _, (out, a, b) in _lane_parts(context, builder, signature, arguments[:3]):
            pointers = (out + starts[0], a + starts[1], b + starts[2], a + starts[3])
            shapes = product(range(1, ROWS + 1), range(1, COLUMNS + 1))
            for shape in _cases(builder, sizes[:2], shapes):
                _emit_dots(builder, pointers, steps, shape, sizes[2])

    return types.void(out, a, b, numbers(4), numbers(4), numbers(3)), emit


def _emit_dots(builder: Any, pointers: Any, steps: Any, shape: Any, channels: Any) -> None:
    out, a, b, ahead = pointers
    out_row, row, channel, lengths = steps
    lefts, rights = [a.moved(-i, row) for i in range(shape[0])], [b + j for j in range(shape[1])]
    targets = {(i, j): out.moved(i, out_row) + j * LANES for i, j in product(*map(range, shape))}
    sums = Sums(builder, targets)
    with builder.if_else(cgutils.is_not_null(builder, lengths)) as (first, later):
        with first:
            ours, theirs = ([(x + lengths).load() for x in side] for side in (lefts, rights))
            sums.start(lambda i, j: builder.fadd(ours[i], theirs[j]))
        with later:
            sums.start(lambda i, j: targets[i, j].load())
    with cgutils.for_range(builder, channels) as loop:
        c = builder.mul(loop.index, channel)
        emit_prefetch(builder, (ahead + c).address)
        sums.add({i: x + c for i, x in enumerate(lefts)}, [x + c for x in rights])
    sums.store()


@intrinsic
def store_weight(_typing: Any, weights: Any, _place: Any, value: Any) -> Any:
    """``place`` is a table's flat index, its number of entries, and the entry.

    A table holds one register's lanes of all entries and then the next, as they will be read.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (weights,) = starts_of(context, builder, signature, arguments[:1])
        table, entries, entry = cgutils.unpack_tuple(builder, arguments[1])
        for first in range(0, LANES, WIDTH):
            lanes = ir.VectorType(ir.IntType(32), WIDTH)(list(range(first, first + WIDTH)))
            part = builder.shuffle_vector(arguments[2], arguments[2], lanes)
            (weights + table).moved(entries, first).moved(entry, WIDTH).store(part)

    return types.void(weights, numbers(3), value), emit


@intrinsic
def weighted_sums(
    _typing: Any, weights: Any, out: Any, x: Any, z: Any, _starts: Any, _steps: Any, _sizes: Any
) -> Any:
    """out[i, c] = Σ weights[source, i, down, across] source[i + down, c, across], over x and z.

    ``starts`` are flat indices into the weights and both images. ``steps`` lead to the images' next
    row and channel. ``sizes`` count the sources and i, and give the window's side.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        starts, steps, sizes = (cgutils.unpack_tuple(builder, x) for x in arguments[4:])
        sources, height, n = sizes
        (weights,) = starts_of(context, builder, signature, arguments[:1])
        for lane, (_, out, x, z) in _lane_parts(context, builder, signature, arguments[:4]):
            table = (weights + starts[0]).moved(lane, 2 * ROWS, n, n)
            entries = product(range(ROWS), range(COLUMNS))
            sums = Sums(builder, {(i, c): out + (i * COLUMNS + c) * LANES for i, c in entries})
            sums.start(lambda _i, _c: VECTOR(None))
            with cgutils.for_range(builder, sources) as source:
                is_z = cgutils.is_not_null(builder, source.index)
                image = Pointer(builder, builder.select(is_z, z.address, x.address))
                own = table.moved(source.index, ROWS * WIDTH, n, n)
                _emit_windows(builder, sums, own, image + starts[1], steps, height, n)
            sums.store()

    return types.void(weights, out, x, z, numbers(2), numbers(2), numbers(3)), emit


def _emit_windows(
    builder: Any, sums: Sums, weights: Any, image: Any, steps: Any, height: Any, n: Any
) -> None:
    """Each row of the image is loaded once, for all the rows of the block whose windows reach it."""
    row, channel = steps
    last = builder.sub(n, NUMBER(1))
    with cgutils.for_range(builder, builder.add(height, last)) as down:
        line = [image.moved(down.index, row).moved(c, channel) for c in range(COLUMNS)]
        for values in line:
            ahead = values.moved(COLUMNS, channel)
            for pointer in (ahead, ahead + LANES, ahead + last + (LANES - 1)):
                emit_prefetch(builder, pointer.address)
        first = builder.sub(down.index, _least(builder, down.index, last))
        stop = _least(builder, builder.add(down.index, NUMBER(1)), height)
        for rows in _cases(builder, (first, stop), combinations(range(ROWS + 1), 2)):
            with cgutils.for_range(builder, n) as across:
                own = weights.moved(down.index, n, WIDTH).moved(across.index, WIDTH)
                lefts = {i: own.moved(i, last, n, WIDTH) for i in range(*rows)}
                sums.add(lefts, [values + across.index for values in line])


def _lane_parts(
    context: Any, builder: Any, signature: Any, arrays: Any
) -> Iterator[tuple[Any, list[Pointer]]]:
    """Repeats the emitted code for each register's worth of a vector's lanes, from the given one."""
    with cgutils.for_range(builder, NUMBER(LANES // WIDTH)) as part:
        lane = builder.mul(part.index, NUMBER(WIDTH))
        yield lane, [x + lane for x in starts_of(context, builder, signature, arrays)]


def _cases(builder: Any, pair: Any, cases: Iterable[tuple[int, ...]]) -> Iterator[tuple[int, ...]]:
    """The code that is emitted for each case runs if ``pair`` equals that case."""
    done = builder.append_basic_block()
    switch = builder.switch(builder.add(builder.shl(pair[0], NUMBER(4)), pair[1]), done)
    for case in cases:
        builder.position_at_end(builder.append_basic_block())
        switch.add_case(NUMBER(16 * case[0] + case[1]), builder.block)
        yield case
        builder.branch(done)
    builder.position_at_end(done)


def _least(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed("<", a, b), a, b)
