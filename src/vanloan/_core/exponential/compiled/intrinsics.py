"""What Numba has no words for, spelled in LLVM: pointers, and two kinds of matrix product."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

LANES = 8
LARGEST = 16  # states that fit in lanes: a row of sums must stay in registers

Pointer = Any
POINTER = types.CPointer(types.float64)

# Called by name, since an address would be wrong in the next process that loads the cache.
binding.add_symbol(
    "vanloan_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
)


@intrinsic
def start_of(_: Any, array: Any) -> Any:
    """Return a pointer to an array's data. It does not keep the array alive."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return POINTER(array), generate


@intrinsic
def at(_: Any, pointer: Any, offset: Any) -> Any:
    """Return the pointer that lies ``offset`` numbers further on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return POINTER(POINTER, types.intp), generate


@intrinsic
def never_inline(_: Any) -> Any:
    """Keep the calling function whole: a copy of it in each caller only slows the compiler."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.function.attributes.add("noinline")

    return types.void(), generate


# Both products set out = a b, or a' b if ``flip``. Their sizes are the rows of out, the terms
# of each sum, and the columns of out.
_PRODUCT = types.void(POINTER, POINTER, POINTER, types.UniTuple(types.intp, 3), types.boolean)


@intrinsic
def in_blas(_: Any, out: Any, a: Any, b: Any, sizes: Any, flip: Any) -> Any:
    """Multiply ordinary matrices."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, a, b, sizes, flip = arguments
        byte, real = ir.IntType(8), ir.DoubleType()
        rows, terms, columns = (
            builder.trunc(size, ir.IntType(32)) for size in cgutils.unpack_tuple(builder, sizes)
        )
        no, yes = byte(ord("N")), byte(ord("T"))
        # BLAS is column-major, so it is asked for out' = b' a'. It takes everything by address.
        values = [no, builder.select(flip, yes, no), columns, rows, terms, real(1), b, columns]
        values += [a, builder.select(flip, rows, terms), real(0), out, columns]
        addresses = [
            value if value.type.is_pointer else cgutils.alloca_once_value(builder, value)
            for value in values
        ]
        kind = ir.FunctionType(ir.VoidType(), [address.type for address in addresses])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "vanloan_dgemm"), addresses
        )

    return _PRODUCT, generate


@intrinsic
def in_lanes(_: Any, out: Any, a: Any, b: Any, sizes: Any, flip: Any) -> Any:
    """Multiply in every lane at once.

    There is one branch for each number of columns. A plain loop keeps its sums in memory unless
    that number is known when it is compiled, and compiling again for each n takes seconds.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        out, a, b = (builder.bitcast(matrix, vector.as_pointer()) for matrix in arguments[:3])
        rows, terms, columns = cgutils.unpack_tuple(builder, arguments[3])
        number, flip = rows.type, arguments[4]
        down, across = builder.select(flip, number(1), terms), builder.select(flip, rows, number(1))

        def row(matrix: Any, index: Any, width: int) -> list[Any]:
            start = builder.gep(matrix, [builder.mul(index, number(width))])
            return [builder.gep(start, [number(j)]) for j in range(width)]

        def multiply(width: int) -> None:
            sums = [cgutils.alloca_once(builder, vector) for _ in range(width)]
            with cgutils.for_range(builder, rows) as i:
                for total in sums:
                    builder.store(vector(None), total)
                with cgutils.for_range(builder, terms) as k:
                    place = builder.add(builder.mul(i.index, down), builder.mul(k.index, across))
                    left = builder.load(builder.gep(a, [place]), align=8)
                    for total, right in zip(sums, row(b, k.index, width), strict=True):
                        # "contract" allows a fused multiply-add, as in BLAS. It reorders nothing.
                        term = builder.fmul(left, builder.load(right, align=8), flags=["contract"])
                        term = builder.fadd(builder.load(total), term, flags=["contract"])
                        builder.store(term, total)
                for total, target in zip(sums, row(out, i.index, width), strict=True):
                    builder.store(builder.load(total), target, align=8)

        for width in range(1, LARGEST + 1):
            with builder.if_then(builder.icmp_signed("==", columns, number(width))):
                multiply(width)

    return _PRODUCT, generate
