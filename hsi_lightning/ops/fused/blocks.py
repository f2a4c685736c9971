"""PRI's two innermost loops, which keep a block of running sums in registers.

Code is generated for each shape of block that the CPU's registers hold, so no block is padded.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import combinations, product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target

from hsi_lightning.ops.fused.simd import LANES, emit_prefetch, intrinsic


def _registers() -> tuple[int, int, int]:
    """The lanes of a register, and the rows and columns of the largest block."""
    triple, _, features = cpu_target.target_context.codegen().magic_tuple()
    if "+avx512f" in features:
        return 16, 5, 5
    return (8, 4, 3) if triple.startswith("x86") else (4, 5, 5)


_WIDTH, ROWS, COLUMNS = _registers()
_VECTOR = ir.VectorType(ir.FloatType(), _WIDTH)
_NUMBER = ir.IntType(64)


def _numbers(count: int) -> Any:
    return types.UniTuple(types.int64, count)


@intrinsic
def add_dots(_typing: Any, out: Any, a: Any, b: Any, _starts: Any, _steps: Any, _sizes: Any) -> Any:
    """out[i, j] += Σ_c a[-i, c] b[c, j], where i counts rows of ``a`` and j shifts ``b`` by a lane.

    ``starts`` are flat indices into out, a and b, and of what to prefetch in a. ``sizes`` count i, j
    and c. ``steps`` lead to out's next row, a's next row, the next channel, and the lengths. Unless
    that last is 0, a sum starts from a's and b's values there, and not from ``out``.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        starts, steps, sizes = (cgutils.unpack_tuple(builder, x) for x in arguments[3:])
        for out, a, b in _lane_parts(context, builder, signature, arguments[:3]):
            pointers = (out + starts[0], a + starts[1], b + starts[2], a + starts[3])
            shapes = product(range(1, ROWS + 1), range(1, COLUMNS + 1))
            for shape in _cases(builder, sizes[:2], shapes):
                _emit_dots(builder, pointers, steps, shape, sizes[2])

    return types.void(out, a, b, _numbers(4), _numbers(4), _numbers(3)), emit


def _emit_dots(builder: Any, pointers: Any, steps: Any, shape: Any, channels: Any) -> None:
    out, a, b, ahead = pointers
    out_row, row, channel, lengths = steps
    lefts, rights = [a.moved(-i, row) for i in range(shape[0])], [b + j for j in range(shape[1])]
    targets = {(i, j): out.moved(i, out_row) + j * LANES for i, j in product(*map(range, shape))}
    sums = _Sums(builder, targets)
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
def weighted_sums(
    _typing: Any, out: Any, weights: Any, x: Any, z: Any, _starts: Any, _steps: Any, _sizes: Any
) -> Any:
    """out[i, c] = Σ weights[source, i, down, across] source[i + down, c, across], over x and z.

    ``starts`` are flat indices into the weights and both images. ``steps`` lead to the images' next
    row and channel. ``sizes`` count the sources and i, and give the window's side.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        starts, steps, sizes = (cgutils.unpack_tuple(builder, x) for x in arguments[4:])
        sources, height, n = sizes
        for out, weights, x, z in _lane_parts(context, builder, signature, arguments[:4]):
            entries = product(range(ROWS), range(COLUMNS))
            sums = _Sums(builder, {(i, c): out + (i * COLUMNS + c) * LANES for i, c in entries})
            sums.start(lambda _i, _c: _VECTOR(None))
            with cgutils.for_range(builder, sources) as source:
                is_z = cgutils.is_not_null(builder, source.index)
                image = _Pointer(builder, builder.select(is_z, z.address, x.address))
                own = weights.moved(source.index, ROWS * LANES, n, n)
                _emit_windows(builder, sums, own + starts[0], image + starts[1], steps, height, n)
            sums.store()

    return types.void(out, weights, x, z, _numbers(2), _numbers(2), _numbers(3)), emit


def _emit_windows(
    builder: Any, sums: "_Sums", weights: Any, image: Any, steps: Any, height: Any, n: Any
) -> None:
    """Each row of the image is loaded once, for all the rows of the block whose windows reach it."""
    row, channel = steps
    last = builder.sub(n, _NUMBER(1))
    with cgutils.for_range(builder, builder.add(height, last)) as down:
        line = [image.moved(down.index, row).moved(c, channel) for c in range(COLUMNS)]
        for values in line:
            ahead = values.moved(COLUMNS, channel)
            for pointer in (ahead, ahead + LANES, ahead + last + (LANES - 1)):
                emit_prefetch(builder, pointer.address)
        first = builder.sub(down.index, _least(builder, down.index, last))
        stop = _least(builder, builder.add(down.index, _NUMBER(1)), height)
        for rows in _cases(builder, (first, stop), combinations(range(ROWS + 1), 2)):
            with cgutils.for_range(builder, n) as across:
                own = weights.moved(down.index, n, LANES).moved(across.index, LANES)
                lefts = {i: own.moved(i, last, n, LANES) for i in range(*rows)}
                sums.add(lefts, [values + across.index for values in line])


class _Pointer:
    def __init__(self, builder: Any, address: Any) -> None:
        self.builder, self.address = builder, address

    def __add__(self, offset: Any) -> "_Pointer":
        return self.moved(offset)

    def moved(self, *factors: Any) -> "_Pointer":
        """By the product of ``factors``, in floats."""
        numbers = (_NUMBER(x) if isinstance(x, int) else x for x in factors)
        offset = reduce(self.builder.mul, numbers)
        return _Pointer(self.builder, self.builder.gep(self.address, [offset]))

    def load(self) -> Any:
        return self.builder.load(self.builder.bitcast(self.address, _VECTOR.as_pointer()), align=4)

    def store(self, value: Any) -> None:
        self.builder.store(value, self.builder.bitcast(self.address, _VECTOR.as_pointer()), align=4)


class _Sums:
    """A block of running sums, and where each goes in the end."""

    def __init__(self, builder: Any, targets: dict[tuple[int, int], _Pointer]) -> None:
        self.builder, self.targets = builder, targets
        self.slots = {entry: cgutils.alloca_once(builder, _VECTOR) for entry in targets}

    def start(self, value: Callable[[int, int], Any]) -> None:
        for entry, slot in self.slots.items():
            self.builder.store(value(*entry), slot)

    def add(self, lefts: dict[int, _Pointer], rights: list[_Pointer]) -> None:
        """sums[i, j] += lefts[i] rights[j]."""
        builder = self.builder
        values = [right.load() for right in rights]
        for i, left in lefts.items():
            factor = left.load()
            for j, value in enumerate(values):
                term = builder.fmul(factor, value, flags=["contract"])
                total = builder.fadd(builder.load(self.slots[i, j]), term, flags=["contract"])
                builder.store(total, self.slots[i, j])

    def store(self) -> None:
        for entry, target in self.targets.items():
            target.store(self.builder.load(self.slots[entry]))


def _lane_parts(
    context: Any, builder: Any, signature: Any, arrays: Any
) -> Iterator[list[_Pointer]]:
    """Repeats the emitted code for each register's worth of a vector's lanes."""
    with cgutils.for_range(builder, _NUMBER(LANES // _WIDTH)) as part:
        kinds = zip(signature.args, arrays, strict=False)
        starts = [context.make_array(kind)(context, builder, array).data for kind, array in kinds]
        yield [_Pointer(builder, start).moved(part.index, _WIDTH) for start in starts]


def _cases(builder: Any, pair: Any, cases: Iterable[tuple[int, ...]]) -> Iterator[tuple[int, ...]]:
    """The code that is emitted for each case runs if ``pair`` equals that case."""
    done = builder.append_basic_block()
    switch = builder.switch(builder.add(builder.shl(pair[0], _NUMBER(4)), pair[1]), done)
    for case in cases:
        builder.position_at_end(builder.append_basic_block())
        switch.add_case(_NUMBER(16 * case[0] + case[1]), builder.block)
        yield case
        builder.branch(done)
    builder.position_at_end(done)


def _least(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed("<", a, b), a, b)
