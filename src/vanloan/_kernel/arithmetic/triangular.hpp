// The triangular factor of a tall matrix, for the square root of Qd.
#pragma once

#include "scaling.hpp"

namespace vanloan::INSTRUCTION_SET {

// Set R to the upper-triangular matrix with R' R = S' S and a diagonal >= 0, by modified
// Gram-Schmidt, whose R is as stable as Householder's (Björck and Paige, 1992). S is (rows, n), and
// is overwritten. R is (n, n), and `column` has room for `rows` entries.
template <class T>
void triangularize(const Workspace<T>& w, T* R, T* S, Size rows, T* column) {
    w.forget(R, w.n);
    for (Size j = 0; j < w.n && !w.progress->stopped; ++j) {
        // The column is scaled to entries of about 1, so that its squares cannot underflow.
        double largest = 0, sum = 0;
        for (Size i = 0; i < rows; ++i) {
            const double size = abs(rounded(S[i * w.stride + j]));
            largest = max(largest, size), sum += size;
        }
        if (sum < TINY) continue;  // NaN goes on, so that it shows in R
        const T shrink = constant<T>(1 / largest);
        T squares{};
        for (Size i = 0; i < rows; ++i) {
            column[i] = S[i * w.stride + j] * shrink;
            squares = multiply_add(column[i], column[i], squares);
        }
        const T to_unit = constant<T>(1) / sqrt(normalized(squares));

        T* const row = R + j * w.stride;
        multiply(row, Left<T>{column, 0, 1}, S, 1, rows, w.stride);
        scale(row, row, w.stride, to_unit);
        for (Size k = 0; k < j; ++k) row[k] = T{};
        for (Size i = 0; i < rows; ++i) {
            T* const rest = S + i * w.stride;
            scale_and_add(rest, row, rest, w.stride, -(column[i] * to_unit));
        }
        w.count_work(4 * rows / w.n);
    }
}

}  // namespace vanloan::INSTRUCTION_SET
