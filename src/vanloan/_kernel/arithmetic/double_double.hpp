// Numbers with about 32 digits, each held as the sum of two doubles (Dekker, 1971).
#pragma once

#include "simd.hpp"

namespace vanloan::INSTRUCTION_SET {

template <class Real>
struct Pair {
    Real high, low;
};

using DoubleDouble = Pair<double>;

// a + b, rounded, and exactly what the rounding lost.
template <class Real>
ALWAYS_INLINE Pair<Real> two_sum(Real a, Real b) {
    const Real total = a + b, from_b = total - a;
    return {total, (a - (total - from_b)) + (b - from_b)};
}

// The product of the high parts, rounded, and the rest of a b.
template <class Real>
ALWAYS_INLINE Pair<Real> two_product(Pair<Real> a, Pair<Real> b) {
    const Real product = a.high * b.high;
    Real lost;
    if constexpr (FUSED) {
        lost = multiply_add(a.high, b.high, -product);
    } else {
        // Split off the leading 26 bits. A mask, unlike the usual factor, cannot overflow.
        constexpr std::int64_t LEADING_BITS = -(std::int64_t{1} << 27);
        const Real a1 = masked(a.high, LEADING_BITS), a2 = a.high - a1;
        const Real b1 = masked(b.high, LEADING_BITS), b2 = b.high - b1;
        lost = ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2;
    }
    return {product, multiply_add(a.high, b.low, multiply_add(a.low, b.high, lost))};
}

// Make `high` the rounding of the whole again. A real is left as it is.
template <class Real>
ALWAYS_INLINE Pair<Real> normalized(Pair<Real> x) {
    return two_sum(x.high, x.low);
}
template <class Real>
ALWAYS_INLINE Real normalized(Real x) {
    return x;
}

// a b + c. The result is not normalized, which a sum of many needs only at its end.
template <class Real>
ALWAYS_INLINE Pair<Real> multiply_add(Pair<Real> a, Pair<Real> b, Pair<Real> c) {
    const Pair<Real> product = two_product(a, b), total = two_sum(c.high, product.high);
    return {total.high, c.low + (total.low + product.low)};
}

template <class Real>
inline Pair<Real> operator+(Pair<Real> a, Pair<Real> b) {
    const Pair<Real> total = two_sum(a.high, b.high);
    return two_sum(total.high, total.low + (a.low + b.low));
}

template <class Real>
inline Pair<Real> operator-(Pair<Real> a) {
    return {-a.high, -a.low};
}
template <class Real>
inline Pair<Real> operator-(Pair<Real> a, Pair<Real> b) {
    return a + -b;
}
template <class Real>
inline Pair<Real> operator*(Pair<Real> a, Pair<Real> b) {
    return normalized(two_product(a, b));
}

inline DoubleDouble operator/(DoubleDouble a, DoubleDouble b) {
    const double quotient = a.high / b.high;
    return two_sum(quotient, (a - b * DoubleDouble{quotient, 0}).high / b.high);
}

inline DoubleDouble sqrt(DoubleDouble x) {
    const DoubleDouble root{sqrt(x.high), 0};
    return root.high > 0 ? two_sum(root.high, (x - root * root).high / (2 * root.high)) : root;
}

}  // namespace vanloan::INSTRUCTION_SET
