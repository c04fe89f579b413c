// One model's Ad, Bd and Qd over an interval of steps, as polynomials.
//
// With dt = start + span tau and 0 <= tau <= 1, each is Σ_k tau^k times a fixed matrix.
#pragma once

#include "models.hpp"

namespace vanloan::INSTRUCTION_SET {

constexpr double NEGLIGIBLE_TERM = 0x1p-55;  // this far below its sum, it is lost in rounding
constexpr double MOST_CANCELLATION = 64;     // of Ad B or Ad G: more would cost over two digits

constexpr Size in_vectors(Size count) { return (count + WIDTH - 1) / WIDTH * WIDTH; }

// A term holds Ad, Bd and Qd as they are returned, each padded to whole vectors.
struct TermLayout {
    Size Bd, Qd, size;

    explicit TermLayout(const Stack& s)
        : Bd(in_vectors(s.n * s.n)), Qd(Bd + in_vectors(s.n * s.m)), size(Qd + Bd) {}
    Step parts(double* term) const { return {term, term + Bd, term + Qd}; }
};

// The terms, lowest power first. There are none where a polynomial would not be accurate.
struct Polynomial {
    void* memory;
    const double* terms;
    int count;
};

// A variance n integrations from the noise first moves in term 2 n.
// After that, the terms fall as 2^k / k!.
inline int most_terms(Size n) { return static_cast<int>(2 * n + 32); }

// Whether Ad X span is rounded far more than the result that it is added to. X' is `columns` by n.
// `sizes[i]` is what row i is measured against.
inline bool cancels(const Workspace<double>& w, const double* X, Size columns, double factor,
                    const double* sizes) {
    double *absolute_Ad = w.scratch, *weights = absolute_Ad + w.square,
           *bounds = weights + w.stride;
    for_each_entry(absolute_Ad, w.E, w.E, w.square, [](auto x, auto) { return abs(x); });
    w.clear(weights, 1);
    for (Size j = 0; j < columns; ++j) {
        for_each_entry(weights, weights, X + j * w.stride, w.stride,
                       [](auto x, auto y) { return max(x, abs(y)); });
    }
    w.times(bounds, weights, absolute_Ad, 1);
    for (Size i = 0; i < w.n; ++i) {
        if (!(bounds[i] * factor <= MOST_CANCELLATION * sizes[i])) return true;
    }
    return false;
}

// Given the model and its Ad' in the workspace, and the results at the start of the interval.
inline bool start_cancels(const Workspace<double>& w, Step start, double span) {
    double* const sizes = w.Qd;
    double largest = 0;
    for (Size i = 0; i < w.n * w.m; ++i) largest = max(largest, abs(start.Bd[i]));
    for (Size i = 0; i < w.n; ++i) sizes[i] = largest;
    if (cancels(w, w.B, w.m, span, sizes)) return true;
    for (Size i = 0; i < w.n; ++i) sizes[i] = sqrt(start.Qd[i * w.n + i]);
    return cancels(w, w.G, w.r, sqrt(span), sizes);
}

// Add the term's sizes to the totals, and return whether it is negligible in every entry.
inline bool is_negligible(const double* term, double* totals, Size size) {
    Lanes excess{};
    for (Size i = 0; i < size; i += WIDTH) {
        const Lanes entries = abs(load<Lanes>(term + i)), total = load<Lanes>(totals + i) + entries;
        Pack<double, Lanes>::put(totals + i, total);
        excess = max(excess, entries - NEGLIGIBLE_TERM * total);
    }
    return !any(excess > 0);
}

// Write the terms that follow the first, and return how many there are in all, or 0 if too many.
//
// With X = A span and F = Ad(start), let Z[0] = [F, F B span] and W[0] = F G G' F' span. Then
// Z[k] = X Z[k-1] / k and W[k] = (X W[k-1] + W[k-1] X') / k. Term k of Ad is the left of Z[k].
// Terms k of Bd and Qd are the right of Z[k-1] and W[k-1], over k.
inline int later_terms(const Workspace<double>& w, const TermLayout& layout, double span,
                       double* terms, double* totals) {
    const Size n = w.n, m = w.m, stride = w.stride, rows = 2 * n + m;
    double *const Y = w.scratch, *const products = Y + w.square,
                  *const noise = products + (w.Qd - w.E);
    scale(Y, w.A, w.square, span);
    w.times(products, w.B, w.E, m + w.r);
    scale(w.Bd, products, m * stride, span);
    w.transposed_times(w.Qd, products + m * stride, products + m * stride, w.r);
    scale(w.Qd, w.Qd, w.square, span);

    std::memset(totals, 0, layout.size * sizeof(double));
    is_negligible(terms, totals, layout.size);
    for (int k = 1, negligible = 0; k < most_terms(n); ++k) {
        const double over_k = 1.0 / k;
        double* const term = terms + k * layout.size;
        std::memset(term, 0, layout.size * sizeof(double));
        scale(w.Bd, w.Bd, (m + n) * stride, over_k);
        store_step(w, {nullptr, layout.parts(term).Bd, layout.parts(term).Qd});
        w.times(products, w.E, Y, rows);
        scale(w.E, products, w.square, over_k);
        store_step(w, {term, nullptr, nullptr});
        std::memcpy(w.Bd, products + w.square, m * stride * sizeof(double));
        for (Size i = 0; i < n; ++i) {
            for (Size j = 0; j <= i; ++j) {
                w.Qd[i * stride + j] = w.Qd[j * stride + i] =
                    noise[i * stride + j] + noise[j * stride + i];
            }
        }
        // Two in a row, since an oscillator's entries have only odd or only even terms.
        negligible = is_negligible(term, totals, layout.size) ? negligible + 1 : 0;
        if (negligible == 2) return zero_if_finite(totals, layout.size) == 0 ? k - 1 : 0;
    }
    return 0;
}

// Return the polynomial of a stack's first model. `scratch` holds most_terms + 1 terms.
inline Polynomial expand(Solver& solver, const Stack& model, double start, double span,
                         double* scratch) {
    const TermLayout layout(model);
    const Step first = layout.parts(scratch);
    std::memset(scratch, 0, layout.size * sizeof(double));
    auto& w = solver.plain;
    const Size item = 0;
    if (!solver.ready(w, model)) return {};
    if (start == 0) {
        for (Size i = 0; i < model.n; ++i) first.Ad[i * model.n + i] = 1;
    } else {
        double error = INFINITE;
        Stack at_start = model;
        at_start.dt = {reinterpret_cast<const char*>(&start), 0, 0, 0};
        solve_group(solver, w, at_start, {first.Ad, first.Bd, first.Qd, &error}, &item, 1);
        if (!(error <= REFINE_ABOVE)) return {};
    }
    load_models(w, model, &item);
    const Size word = sizeof(double);
    w.clear(w.E, w.n);
    load_transposed(w, w.E, {reinterpret_cast<const char*>(first.Ad), 0, model.n * word, word}, w.n,
                    &item);
    if (start > 0 && start_cancels(w, first, span)) return {};

    const int count =
        later_terms(w, layout, span, scratch, scratch + most_terms(model.n) * layout.size);
    if (count == 0 || solver.progress.stopped) return {};
    Buffer<double> kept;
    if (!kept.allocate(count * layout.size)) return {};
    double* const terms = kept.data();
    std::memcpy(terms, scratch, count * layout.size * sizeof(double));
    return {kept.release(), terms, count};
}

// Horner's rule, for VECTORS vectors of entries from `offset` on, at STEPS values of tau.
template <int STEPS, int VECTORS>
ALWAYS_INLINE void evaluate_tile(const double* terms, int count, Size term_size, const Lanes* tau,
                                 double* const* to, Size offset, Size size) {
    Lanes sums[STEPS][VECTORS] = {};
    for (const double* term = terms + offset + count * term_size; count > 0; --count) {
        term -= term_size;
#pragma GCC unroll 4
        for (int j = 0; j < VECTORS; ++j) {
            const Lanes entries = load<Lanes>(term + j * WIDTH);
#pragma GCC unroll 4
            for (int i = 0; i < STEPS; ++i) sums[i][j] = multiply_add(sums[i][j], tau[i], entries);
        }
    }
#pragma GCC unroll 4
    for (int i = 0; i < STEPS; ++i) {
#pragma GCC unroll 4
        for (int j = 0; j < VECTORS; ++j) {
            const Size place = offset + j * WIDTH;
            if (size - place >= WIDTH) Pack<double, Lanes>::put(to[i] + place, sums[i][j]);
            else store_first(to[i] + place, sums[i][j], static_cast<int>(size - place));
        }
    }
}

// Write Σ_k tau[i]^k terms[k] to item `items[i]` of the results, for STEPS of them at once.
template <int STEPS>
void evaluate(const Polynomial& polynomial, const Stack& model, const Results& results,
              const double* tau, const Size* items) {
    constexpr int VECTORS = STEPS == 1 ? 4 : 2;  // enough sums to keep the processor busy
    const TermLayout layout(model);
    Lanes taus[STEPS];
    for (int i = 0; i < STEPS; ++i) {
        taus[i] = broadcast<Lanes>(tau[i]);
        results.errors[items[i]] = 0;
    }
    const auto write = [&](double* all, Size part, Size size) {
        if (!all) return;
        double* to[STEPS];
        for (int i = 0; i < STEPS; ++i) to[i] = all + items[i] * size;
        const double* const terms = polynomial.terms + part;
        Size j = 0;
        for (; size - j > (VECTORS - 1) * WIDTH; j += VECTORS * WIDTH) {
            evaluate_tile<STEPS, VECTORS>(terms, polynomial.count, layout.size, taus, to, j, size);
        }
        for (; j < size; j += WIDTH)
            evaluate_tile<STEPS, 1>(terms, polynomial.count, layout.size, taus, to, j, size);
    };
    write(results.Ad, 0, model.n * model.n);
    write(results.Bd, layout.Bd, model.n * model.m);
    write(results.Qd, layout.Qd, model.n * model.n);
}

}  // namespace vanloan::INSTRUCTION_SET
