// When a covariance has settled, so that only the mean need move. `_core/filtering/settling.py`
// explains it.
#pragma once

#include "columns.hpp"

namespace vanloan::INSTRUCTION_SET::filtering {

constexpr double UNCHANGED = 2e-14;
constexpr Size KEPT_FOR = 64;
constexpr Size SHORTEST_WINDOW = 8;
constexpr Size WINDOWS_IN_A_RUN = 16;

ALWAYS_INLINE bool same(const double* a, const double* b, Size count) {
    for (Size i = 0; a != b && i < count; ++i) {
        if (a[i] != b[i]) return false;
    }
    return true;
}

// Return whether a row does to the covariance just what the row before does.
ALWAYS_INLINE bool is_repeated(const Rows& rows, Size row) {
    const Size n = rows.n, p = rows.p, step = rows.step(row), last = rows.step(row - 1);
    if (!same(rows.Ad[step], rows.Ad[last], n * n) || !same(rows.Qd[step], rows.Qd[last], n * n))
        return false;
    for (Size i = 0; i < p; ++i) {
        if (__builtin_isnan(rows.z[row][i]) != __builtin_isnan(rows.z[row - 1][i])) return false;
    }
    return same(rows.r[row], rows.r[row - 1], p) && same(rows.H[row], rows.H[row - 1], p * n) &&
           same(rows.C[row], rows.C[row - 1], p * n);
}

struct Settling {
    double* seen;       // (n n + p): P and the innovations' variances, at the last look
    double* variances;  // (p): of the innovations, in the row that is looked at
    double* gains;      // a padded column for each of its readings
    double* rows_of_H;  // likewise
    Size repeats = 0, kept_until = 0, window = 0, next_look = SHORTEST_WINDOW;

    void count(bool repeated) {
        ++repeats;
        if (repeated) return;
        repeats = kept_until = window = 0;
        next_look = SHORTEST_WINDOW;
    }
    bool is_kept() const { return 0 < repeats && repeats <= kept_until; }
    bool is_looking() const { return repeats == next_look; }

    NEVER_INLINE void look(Columns F, Size n, Size p) {
        bool settled = true;
        const auto compare = [&](Size place, double now, double size) {
            settled &= abs(now - seen[place]) <= UNCHANGED * size;
            seen[place] = now;
        };
        for (Size a = 0; a < n; ++a) {
            for (Size b = a; b >= 0; --b) {  // the variance first, since it sets the size
                double entry = 0;
                for (Size j = 0; j < n; ++j) entry += F.weights[j] * F[j][a] * F[j][b];
                const double size =
                    __builtin_sqrt(seen[a * n + a]) * __builtin_sqrt(seen[b * n + b]);
                compare(a * n + b, entry, size);
            }
        }
        for (Size i = 0; i < p; ++i) compare(n * n + i, variances[i], variances[i]);
        kept_until = repeats + (settled ? KEPT_FOR * window : 0);
        window = SHORTEST_WINDOW + repeats / WINDOWS_IN_A_RUN;
        next_look = kept_until + window;
    }
};

}  // namespace vanloan::INSTRUCTION_SET::filtering
