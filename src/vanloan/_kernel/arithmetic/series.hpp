// The short step, by series, as in _core/exponential/series.py.
#pragma once

#include "workspace.hpp"

namespace vanloan::INSTRUCTION_SET {

// Row l combines the powers of Y into the l-th orthonormal Legendre moment of exp(Y t) on [0, 1]:
// its entry k is sqrt(2 l + 1) k! / ((k - l)! (k + l + 1)!). Row 0 gives the mean of exp(Y t).
template <class Constant>
inline Constant MOMENT_WEIGHTS[MOMENTS][SERIES_TERMS];

inline void compute_weights() {
    for (int l = 0; l < MOMENTS; ++l) {
        for (int k = l; k < SERIES_TERMS; ++k) {
            DoubleDouble weight = sqrt(constant<DoubleDouble>(2 * l + 1));
            for (int i = k - l + 1; i <= k; ++i) weight = weight * constant<DoubleDouble>(i);
            for (int i = 2; i <= k + l + 1; ++i) weight = weight / constant<DoubleDouble>(i);
            MOMENT_WEIGHTS<DoubleDouble>[l][k] = weight;
            MOMENT_WEIGHTS<double>[l][k] = rounded(weight);
        }
    }
}

// The series has converged if no entry of Y^MOMENTS exceeds this multiple of the same entry of the
// mean: the terms and moments left out are then below rounding, entry by entry, in any units.
constexpr double CONVERGED_TAIL = 500;

template <class T>
struct ShortStep {
    T* moments;           // S, (MOMENTS r, n), with S' S = Qd. It lies at the end of the scratch.
    RealOf<T> shortfall;  // positive if the series has not converged
};

// The largest |tail| - CONVERGED_TAIL |mean|, or 0.
template <class Real>
Real shortfall_of(const Real* tail, const Real* mean, Size count) {
    using P = Pack<Real, Narrow>;
    typename P::Type worst{};
    for (Size i = 0; i < count; i += P::ENTRIES) {
        worst = max(worst, abs(P::get(tail + i)) - CONVERGED_TAIL * abs(P::get(mean + i)));
    }
    Real entries[P::ENTRIES], overall{};
    P::put(entries, worst);
    for (const Real& entry : entries) overall = max(overall, entry);
    return overall;
}

// With Y = h A' and F = Σ Y^k / (k + 1)!, set E = F Y and Bd = h B' F, and return the moments
// S[l] = Σ_k MOMENT_WEIGHTS[l][k] sqrt(h) G' Y^k. Y is (n, n), B' is (m, n) and G' is (r, n).
template <class T>
ShortStep<T> short_step(const Workspace<T>& w, T h) {
    using Constant = typename Number<T>::Constant;
    constexpr int BLOCKS = SERIES_TERMS / BLOCK;
    const Size n = w.n, square = w.square, thin = w.r * w.stride;
    T* const powers = w.scratch;  // Y^0 to Y^BLOCK
    T* const Y = powers + square;
    T* const leap = powers + BLOCK * square;
    T* const tail = leap + square;  // Y^MOMENTS
    T* const blocks = tail + square;
    T* const inputs = blocks + BLOCKS * square;
    T* const terms = inputs + w.m * w.stride;
    T* const moments = terms + SERIES_TERMS * thin;

    w.clear(powers, n);
    for (Size i = 0; i < n; ++i) w.diagonal(powers, i) = constant<T>(1);
    scale(Y, w.A, square, h);
    // Each product extends a run of stacked powers: `more` of them, by Y^done.
    w.times(powers + 2 * square, Y, Y, n);
    w.times(powers + 3 * square, Y, powers + 2 * square, 2 * n);
    w.times(leap, Y, powers + 4 * square, n);
    w.times(tail, leap, leap, n);

    if (w.r > 0) {
        scale(terms, w.G, thin, sqrt(h));
        w.times(terms + thin, terms, Y, w.r);
        w.times(terms + 2 * thin, terms, powers + 2 * square, 2 * w.r);
        w.times(terms + 4 * thin, terms, powers + 4 * square, w.r);
        w.times(terms + BLOCK * thin, terms, leap, BLOCK * w.r);
        w.times(terms + MOMENTS * thin, terms, tail, MOMENTS * w.r);
        for (int l = 0; l < MOMENTS; l += 4) {  // row l of the weights starts in column l
            const Left<Constant> weights{&MOMENT_WEIGHTS<Constant>[l][l], SERIES_TERMS, 1};
            multiply(moments + l * thin, weights, terms + l * thin, min(4, MOMENTS - l),
                     SERIES_TERMS - l, thin);
        }
    }

    // Paterson and Stockmeyer: F is a polynomial in Y^BLOCK, whose coefficients are the blocks.
    multiply(blocks, Left<Constant>{MOMENT_WEIGHTS<Constant>[0], BLOCK, 1}, powers, BLOCKS, BLOCK,
             square);
    for (int k = BLOCKS - 1; k > 0; --k) {
        w.times(blocks + (k - 1) * square, blocks + k * square, leap, n, Write::add);
    }
    const T* const mean = blocks;
    w.times(w.E, mean, Y, n);
    scale(inputs, w.B, w.m * w.stride, h);
    w.times(w.Bd, inputs, mean, w.m);

    if constexpr (Number<T>::EXTENDED) return {moments, 0};  // it always takes the safe doublings
    else return {moments, shortfall_of(tail, mean, square)};
}

}  // namespace vanloan::INSTRUCTION_SET
