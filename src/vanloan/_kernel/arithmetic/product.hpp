// The matrix product, which is nearly all the work, and the only part that is tuned.
#pragma once

#include "numbers.hpp"

namespace vanloan::INSTRUCTION_SET {

// The left factor of a product. Swapping its strides transposes it.
template <class T>
struct Left {
    const T* data;
    Size row, column;
};

enum class Write { replace, add };

// One tile of the product, summed in registers.
template <class Vector, int ROWS, int PACKS, class T, class Entry>
ALWAYS_INLINE void multiply_tile(T* C, Left<Entry> A, const T* B, Size inner, Size stride,
                                 Write write) {
    using P = Pack<T, Vector>;
    typename P::Type sums[ROWS][PACKS] = {};
    for (Size k = 0; k < inner; ++k, A.data += A.column, B += stride) {
        typename P::Type b[PACKS];
#pragma GCC unroll 4
        for (int j = 0; j < PACKS; ++j) b[j] = P::get(B + j * P::ENTRIES);
#pragma GCC unroll 4
        for (int i = 0; i < ROWS; ++i) {
            const auto a = P::repeat(A.data[i * A.row]);
#pragma GCC unroll 4
            for (int j = 0; j < PACKS; ++j) sums[i][j] = multiply_add(a, b[j], sums[i][j]);
        }
    }
#pragma GCC unroll 4
    for (int i = 0; i < ROWS; ++i) {
#pragma GCC unroll 4
        for (int j = 0; j < PACKS; ++j) {
            T* to = C + i * stride + j * P::ENTRIES;
            P::put(to, write == Write::add ? P::get(to) + sums[i][j] : normalized(sums[i][j]));
        }
    }
}

// All the rows of PACKS packs of columns.
template <class Vector, int PACKS, class T, class Entry>
NEVER_INLINE void multiply_columns(T* C, const Left<Entry>& left, const T* B, Size rows, Size inner,
                                   Size stride, Write write) {
    constexpr int ROWS = Number<T>::EXTENDED ? 2 : 4;  // double-double needs more registers
    Left<Entry> A = left;
    for (; rows >= ROWS; rows -= ROWS, C += ROWS * stride, A.data += ROWS * A.row) {
        multiply_tile<Vector, ROWS, PACKS>(C, A, B, inner, stride, write);
    }
    if constexpr (ROWS == 4) {
        if (rows == 3) multiply_tile<Vector, 3, PACKS>(C, A, B, inner, stride, write);
        if (rows == 2) multiply_tile<Vector, 2, PACKS>(C, A, B, inner, stride, write);
    }
    if (rows == 1) multiply_tile<Vector, 1, PACKS>(C, A, B, inner, stride, write);
}

// C = A B, or C += A B. A is (rows, inner). B is (inner, columns) and C is (rows, columns), both
// contiguous, with `columns` padded. C overlaps neither.
template <class T, class Entry>
inline void multiply(T* C, const Left<Entry>& A, const T* B, Size rows, Size inner, Size columns,
                     Write write = Write::replace) {
    constexpr Size WIDE = Pack<T, Lanes>::ENTRIES;
    Size j = 0;
    if constexpr (!Number<T>::EXTENDED) {
        if constexpr (WIDTH == 8) {  // AVX-512 has twice the registers
            for (; columns - j >= 4 * WIDE; j += 4 * WIDE) {
                multiply_columns<Lanes, 4>(C + j, A, B + j, rows, inner, columns, write);
            }
        }
        for (; columns - j >= 3 * WIDE && columns - j != 4 * WIDE; j += 3 * WIDE) {
            multiply_columns<Lanes, 3>(C + j, A, B + j, rows, inner, columns, write);
        }
        for (; columns - j >= 2 * WIDE; j += 2 * WIDE) {
            multiply_columns<Lanes, 2>(C + j, A, B + j, rows, inner, columns, write);
        }
    }
    for (; columns - j >= WIDE; j += WIDE) {
        multiply_columns<Lanes, 1>(C + j, A, B + j, rows, inner, columns, write);
    }
    if constexpr (Pack<T, Narrow>::ENTRIES < WIDE) {
        if (j < columns) multiply_columns<Narrow, 1>(C + j, A, B + j, rows, inner, columns, write);
    }
}

// to[i] = operation(a[i], b[i]), over a padded count of entries.
template <class T, class Operation>
ALWAYS_INLINE void for_each_entry(T* to, const T* a, const T* b, Size count, Operation operation) {
    using P = Pack<T, Narrow>;
    for (Size i = 0; i < count; i += P::ENTRIES)
        P::put(to + i, operation(P::get(a + i), P::get(b + i)));
}

// to = factor a.
template <class T>
ALWAYS_INLINE void scale(T* to, const T* a, Size count, T factor) {
    const auto repeated = Pack<T, Narrow>::repeat(factor);
    for_each_entry(to, a, a, count, [repeated](auto x, auto) { return x * repeated; });
}

// to = factor a + b.
template <class T>
ALWAYS_INLINE void scale_and_add(T* to, const T* a, const T* b, Size count, T factor) {
    const auto repeated = Pack<T, Narrow>::repeat(factor);
    for_each_entry(to, a, b, count,
                   [repeated](auto x, auto y) { return normalized(multiply_add(x, repeated, y)); });
}

template <class T>
ALWAYS_INLINE void symmetrize_in_place(T* matrix, Size n, Size stride) {
    const T half = constant<T>(0.5);
    for (Size i = 1; i < n; ++i) {
        for (Size j = 0; j < i; ++j) {
            T &below = matrix[i * stride + j], &above = matrix[j * stride + i];
            below = above = half * below + half * above;
        }
    }
}

}  // namespace vanloan::INSTRUCTION_SET
