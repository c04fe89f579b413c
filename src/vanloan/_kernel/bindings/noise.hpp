// The factor G of one model's noise, where Q is beyond doubt a covariance.
#pragma once

#include <cmath>
#include <cstring>

#include "../interface.hpp"

namespace vanloan {

inline double entry_of(const Strided& matrix, Size row, Size column) {
    double value;
    std::memcpy(&value, matrix.data + row * matrix.row + column * matrix.column, sizeof value);
    return value;
}

// Set `root`, which is (r, r), to the Cholesky factor of Q. Return false unless Q is exactly
// symmetric, and definite but for rows and columns of zeros.
inline bool cholesky(const Strided& Q, Size r, double* root) {
    for (Size j = 0; j < r; ++j) {
        const bool switched_off = entry_of(Q, j, j) == 0;
        for (Size i = 0; i < j; ++i) root[i * r + j] = 0;
        for (Size i = j; i < r; ++i) {
            const double covariance = entry_of(Q, i, j);
            double rest = covariance;
            for (Size k = 0; k < j; ++k) rest -= root[i * r + k] * root[j * r + k];
            if (covariance != entry_of(Q, j, i)) return false;
            if (switched_off ? covariance != 0 || rest != 0 : i == j && !(rest > 0)) return false;
            root[i * r + j] = switched_off ? 0 : i == j ? std::sqrt(rest) : rest / root[j * r + j];
        }
    }
    return true;
}

// The same for Q = q I.
inline bool scalar_root(double q, Size r, double* root) {
    for (Size i = 0; i < r * r; ++i) root[i] = i % (r + 1) == 0 ? std::sqrt(q) : 0;
    return q >= 0 && r > 0;
}

// G = L root. L and G are (n, r).
inline void times_root(const Strided& L, const double* root, Size n, Size r, double* G) {
    for (Size i = 0; i < n; ++i) {
        for (Size j = 0; j < r; ++j) {
            double sum = 0;
            for (Size k = j; k < r; ++k) sum += entry_of(L, i, k) * root[k * r + j];
            G[i * r + j] = sum;
        }
    }
}

}  // namespace vanloan
