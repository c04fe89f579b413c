// How far two results for the same item are apart.
#pragma once

#include <cfloat>

#include "transfer.hpp"

namespace vanloan::INSTRUCTION_SET {

constexpr double SMALLEST_COMPARED = 1e-290;   // smaller results have lost digits to underflow
constexpr double SMALLEST_DEVIATION = 1e-145;  // its square root

// The largest difference over the largest entry, and at most 1, with entry (i, j) of both matrices
// weighed by rows[i] columns[j]. Null weights are all 1.
inline double distance(const double* a, const double* b, Size n, Size count, const double* rows,
                       const double* columns) {
    double size = SMALLEST_COMPARED, missed = 0, sum = 0;
    for (Size i = 0; i < n; ++i) {
        const double row = rows ? rows[i] : 1;
        for (Size j = 0; j < count; ++j, ++a, ++b) {
            const double column = columns ? columns[j] : 1, difference = abs(*a - *b);
            size = max(size, abs(*a) * row * column);
            // Such a difference is underflow, however much its weight would make of it.
            if (difference > DBL_MIN) missed = max(missed, difference * row * column);
            sum += 0 * difference;
        }
    }
    return min(1.0, missed / size + sum);
}

// The largest distance of Ad, Bd and Qd: in norm, and with each state in units of its deviation.
// `scratch` has room for 2 n doubles.
inline double step_distance(Step a, Step b, Size n, Size m, double* scratch) {
    double *sigma = scratch, *inverse = scratch + n;
    for (Size i = 0; i < n; ++i) {
        const double deviation = sqrt(max(0.0, a.Qd[i * n + i]));
        const bool counted = deviation > SMALLEST_DEVIATION && deviation < DBL_MAX;
        sigma[i] = counted ? deviation : 0;
        inverse[i] = counted ? 1 / deviation : 0;
    }
    double worst = max(distance(a.Ad, b.Ad, n, n, nullptr, nullptr),
                       distance(a.Ad, b.Ad, n, n, inverse, sigma));
    worst = max(worst, max(distance(a.Bd, b.Bd, n, m, nullptr, nullptr),
                           distance(a.Bd, b.Bd, n, m, inverse, nullptr)));
    return max(worst, max(distance(a.Qd, b.Qd, n, n, nullptr, nullptr),
                          distance(a.Qd, b.Qd, n, n, inverse, inverse)));
}

}  // namespace vanloan::INSTRUCTION_SET
