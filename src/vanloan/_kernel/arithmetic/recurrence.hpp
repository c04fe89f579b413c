// The steps of a simulation.
#pragma once

#include "transfer.hpp"

namespace vanloan::INSTRUCTION_SET {

// x[k + 1] += x[k] F[k], for each of `steps` in turn.
// x is (steps + 1, runs, n), and F is (steps, n, n).
inline void propagate(const Strided& given, double* x, Size steps, Size runs, Size n,
                      Progress& progress) {
    const Strided F = given;
    for (Size k = 0; k < steps && !progress.stopped; ++k) {
        for (Size run = 0; run < runs; ++run, x += n) {
            for (Size j = 0; j < n; ++j) {
                double sum = 0;
                for (Size i = 0; i < n; ++i) sum = multiply_add(x[i], entry(F, k, i, j), sum);
                x[runs * n + j] += sum;
            }
        }
        constexpr double UNVECTORIZED = 8;  // each multiplication takes as long as this many
        spend(progress, UNVECTORIZED * static_cast<double>(runs * n * n + 1));
    }
}

}  // namespace vanloan::INSTRUCTION_SET
