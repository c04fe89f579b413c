// Linear algebra on small matrices that all have one stride, with zeros right of their columns.
#pragma once

#include "workspace.hpp"

namespace vanloan::INSTRUCTION_SET {

struct Algebra {
    Size stride;

    double& at(double* matrix, Size i, Size j) const { return matrix[i * stride + j]; }
    double at(const double* matrix, Size i, Size j) const { return matrix[i * stride + j]; }
    void clear(double* matrix, Size rows) const {
        std::memset(matrix, 0, rows * stride * sizeof(double));
    }
    void copy(double* to, const double* from, Size rows) const {
        std::memcpy(to, from, rows * stride * sizeof(double));
    }

    // C = A B or C += A B, where A is (rows, inner).
    NEVER_INLINE void product(double* C, const double* A, const double* B, Size rows, Size inner,
                              Write write = Write::replace) const {
        multiply(C, Left<double>{A, stride, 1}, B, rows, inner, stride, write);
    }

    // The same with A' for A, which is (inner, rows).
    NEVER_INLINE void transposed_product(double* C, const double* A, const double* B, Size rows,
                                         Size inner, Write write = Write::replace) const {
        multiply(C, Left<double>{A, 1, stride}, B, rows, inner, stride, write);
    }

    // to = a + factor b
    NEVER_INLINE void add(double* to, const double* a, double factor, const double* b,
                          Size rows) const {
        scale_and_add(to, b, a, rows * stride, factor);
    }

    // `from` is (rows, columns).
    NEVER_INLINE void transpose(double* to, const double* from, Size rows, Size columns) const {
        clear(to, columns);
        for (Size i = 0; i < rows; ++i) {
            for (Size j = 0; j < columns; ++j) at(to, j, i) = at(from, i, j);
        }
    }

    NEVER_INLINE void symmetrize(double* matrix, Size n) const {
        symmetrize_in_place(matrix, n, stride);
    }

    void add_to_diagonal(double* matrix, Size n, double value) const {
        for (Size i = 0; i < n; ++i) at(matrix, i, i) += value;
    }

    // to = |matrix| vector
    NEVER_INLINE void absolute_product(double* to, const double* matrix, const double* vector,
                                       Size rows, Size columns) const {
        for (Size i = 0; i < rows; ++i) {
            double sum = 0;
            for (Size j = 0; j < columns; ++j) sum += abs(at(matrix, i, j)) * vector[j];
            to[i] = sum;
        }
    }

    NEVER_INLINE void read(double* to, const Strided& from, Size item, Size rows,
                           Size columns) const {
        clear(to, rows);
        for (Size i = 0; i < rows; ++i) {
            for (Size j = 0; j < columns; ++j) at(to, i, j) = entry(from, item, i, j);
        }
    }

    void write(double* to, const double* from, Size rows, Size columns) const {
        for (Size i = 0; i < rows; ++i)
            std::memcpy(to + i * columns, from + i * stride, columns * sizeof(double));
    }

    // Solve W X = B by Gauss-Jordan elimination, for the `count` - 1 right-hand sides that follow W
    // at distances of `spacing`. All are (n, any), and are overwritten. A pivot's square is weighed
    // by weights[its row], which takes the units out of the choice. n more doubles after the
    // weights are overwritten too. Return false if W is singular.
    NEVER_INLINE bool solve(double* W, Size n, int count, Size spacing, double* weights) const {
        double* const column = weights + n;
        for (Size k = 0; k < n; ++k) {
            Size pivot = k;
            double best = 0;
            for (Size i = k; i < n; ++i) {
                const double size = at(W, i, k) * weights[i] * at(W, i, k);
                if (size > best) {
                    best = size;
                    pivot = i;
                }
            }
            if (!(best > 0)) return false;
            weights[pivot] = weights[k];
            const double inverse = 1 / at(W, pivot, k);
            for (Size i = 0; i < n; ++i) column[i] = -at(W, i, k);
            column[pivot] = column[k];
            for (int which = 0; which < count; ++which) {
                // W's columns up to k are finished.
                for (Size j = which == 0 ? (k + 1) / NARROW * NARROW : 0; j < stride; j += NARROW) {
                    eliminate(W + which * spacing + j, column, n, k, pivot, inverse);
                }
            }
        }
        return true;
    }

    // In a pack of columns: swap rows k and `pivot`, scale row k, and add column[i] of it to row i.
    ALWAYS_INLINE void eliminate(double* pack, const double* column, Size n, Size k, Size pivot,
                                 double inverse) const {
        using P = Pack<double, Narrow>;
        const Narrow row = P::get(pack + pivot * stride) * inverse;
        P::put(pack + pivot * stride, P::get(pack + k * stride));
        for (Size i = 0; i < n; ++i)
            P::put(pack + i * stride,
                   multiply_add(P::repeat(column[i]), row, P::get(pack + i * stride)));
        P::put(pack + k * stride, row);
    }
};

}  // namespace vanloan::INSTRUCTION_SET
