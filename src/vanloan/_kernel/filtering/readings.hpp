// The rare kinds of reading: one that meets an unknown state, and one that has no noise.
//
// The mean is the column before the first, F[-1]. `n` entries are the state, and the rest, up to
// `width`, are carried along. Each update leaves the gain that it used in `gain`.
#pragma once

#include "columns.hpp"

namespace vanloan::INSTRUCTION_SET::filtering {

struct Reading {
    const double* h;
    double innovation;
    double variance;  // of its noise
    double depth;     // the lowest weight that it can see
    double rounding;  // the variance of h x that is the same as none
};

// If the reading sees an unknown column, solve for that one, which then stands for the reading's
// noise. Return false if it sees none.
NEVER_INLINE inline bool resolve_unknown(Columns F, Size m, Size n, Size width, Reading reading,
                                         double* gain, double* f) {
    // A column of finite weight may be huge, and what little a reading sees of it then matters.
    const bool exact = reading.variance < LEAST_VARIANCE;
    const auto tolerance = [&](Size j) { return F.weights[j] < 0 || exact ? CANCELLED : 0; };
    Size pivot = -1;
    for (Size j = 0; j < m; ++j) {
        f[j] = F.weights[j] < reading.depth ? 0 : careful_dot(reading.h, F[j], 1, n, tolerance(j));
        if (F.weights[j] < 0 && abs(f[j]) > (pivot < 0 ? LEAST_VARIANCE : abs(f[pivot])) &&
            (exact || careful_dot(reading.h, F[j], 1, n, FAINT) != 0))
            pivot = j;
    }
    if (pivot < 0) return false;
    for (Size i = 0; i < width; ++i) {
        gain[i] = F[pivot][i] /= f[pivot];
        F[-1][i] += reading.innovation * gain[i];
    }
    for (Size j = 0; j < m; ++j) {
        if (j == pivot || f[j] == 0) continue;
        careful_subtract(F[j], f[j], gain, width, tolerance(j));
        F.weights[j] = max(F.weights[j], F.weights[pivot]);
    }
    F.weights[pivot] = reading.variance;
    return true;
}

// to = Ad from, for an unknown column. It is zero if the column has decayed.
NEVER_INLINE inline void move_unknown(double* to, const double* Ad, const double* from, Size n) {
    double largest = 0;
    for (Size i = 0; i < n; ++i) {
        to[i] = careful_dot(Ad + i * n, from, 1, n);
        largest = max(largest, abs(to[i]));
    }
    if (largest < DECAYED) std::memset(to, 0, n * sizeof(double));
}

// Return whether a reading would have fixed an unknown column, had that not decayed to zero.
NEVER_INLINE inline bool account_for_decayed(Columns F, Size m, Size n, double depth) {
    for (Size j = n; j < m; ++j) {
        bool decayed = F.weights[j] == depth;
        for (Size i = 0; decayed && i < n; ++i) decayed = F[j][i] == 0;
        if (decayed) {
            F.weights[j] = ACCOUNTED_FOR;
            return true;
        }
    }
    return false;
}

// Bierman's update for a reading without noise, in which what cancels becomes exactly zero. Return
// the variance of the innovation, which is zero if the reading was known already.
NEVER_INLINE inline double update_exactly(Columns F, Size m, Size n, Size width, Reading reading,
                                          double* gain, double* seen) {
    double variance = 0;
    for (Size j = 0; j < m; ++j) {
        seen[j] = F.weights[j] < 0 ? 0 : careful_dot(reading.h, F[j], 1, n);
        variance += F.weights[j] * seen[j] * seen[j];
    }
    for (Size i = 0; i < width; ++i) gain[i] = 0;
    if (variance <= reading.rounding) return 0;
    double total = 0;
    for (Size j = m - 1; j >= 0; --j) {
        const double f = seen[j], g = F.weights[j] * f;
        if (F.weights[j] < 0 || total + g * f < LEAST_VARIANCE) continue;
        const double before = total;
        total += g * f;
        for (Size i = 0; i < width; ++i) {
            const double entry = F[j][i];
            if (before > 0) careful_subtract(F[j] + i, f / before, gain + i, 1);
            gain[i] += g * entry;
        }
        F.weights[j] *= before / total;
    }
    for (Size i = 0; total > 0 && i < width; ++i) {
        gain[i] /= total;
        F[-1][i] += gain[i] * reading.innovation;
    }
    return total;
}

// Return whether a reading of a row is too far from the prediction that has been written for it.
NEVER_INLINE inline bool is_beyond_gate(const Rows& rows, Size row, const Estimates& out) {
    for (Size i = 0; i < rows.p; ++i) {
        const Size place = row * rows.p + i;
        const double variance = out.predicted_variance[place] + rows.noise_variance[row][i];
        const double slack = rows.slack.data ? rows.slack[row][i] : 0;
        if (abs(rows.y[row][i] - out.predicted[place]) >
            rows.gate * __builtin_sqrt(variance) + slack)
            return true;
    }
    return false;
}

// Make infinite the entries of P that the unknown columns reach.
NEVER_INLINE inline void mark_unknown(double* P, Columns F, Size m, Size n) {
    for (Size j = 0; j < m; ++j) {
        for (Size a = 0; F.weights[j] < 0 && a < n; ++a) {
            for (Size b = 0; F[j][a] != 0 && b < n; ++b) {
                if (F[j][b] != 0)
                    P[a * n + b] = (F[j][a] > 0) == (F[j][b] > 0) ? INFINITE : -INFINITE;
            }
        }
    }
}

}  // namespace vanloan::INSTRUCTION_SET::filtering
