// The three kinds of number that the method is compiled for, and what tells them apart.
//
//   double         one model. A vector holds neighbouring entries of a row.
//   Lanes          WIDTH small models side by side. A vector holds the same entry of each.
//   DoubleDouble   one model that magnifies rounding. A pair of vectors holds entries of a row.
#pragma once

#include "simd.hpp"

namespace vanloan::INSTRUCTION_SET {

// Double-double has about 32 digits, held as the sum of two doubles (Dekker, 1971).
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

template <class T>
struct Number {
    using Real = T;           // what T rounds to
    using Constant = double;  // the precision that the constants of the series need
    static constexpr bool EXTENDED = false;
    static ALWAYS_INLINE T from(Real x) { return x; }
};

template <>
struct Number<DoubleDouble> {
    using Real = double;
    using Constant = DoubleDouble;
    static constexpr bool EXTENDED = true;
    static ALWAYS_INLINE DoubleDouble from(double x) { return {x, 0}; }
};

template <class T>
using RealOf = typename Number<T>::Real;

template <class T>
constexpr int MODELS = LANES<RealOf<T>>;

template <class T>
ALWAYS_INLINE T constant(double x) {
    return Number<T>::from(broadcast<RealOf<T>>(x));
}

template <class Real>
ALWAYS_INLINE Real rounded(Real x) {
    return x;
}
ALWAYS_INLINE double rounded(DoubleDouble x) { return x.high; }

// Neighbouring entries of a row, in registers. Vector is Lanes or Narrow.
template <class T, class Vector>
struct Pack {
    using Type = Vector;
    static constexpr int ENTRIES = LANES<Vector>;
    static ALWAYS_INLINE Type get(const double* from) { return load<Type>(from); }
    static ALWAYS_INLINE void put(double* to, Type x) { std::memcpy(to, &x, sizeof x); }
    static ALWAYS_INLINE Type repeat(double x) { return broadcast<Type>(x); }
};

template <class Vector>
struct Pack<Lanes, Vector> {
    using Type = Lanes;
    static constexpr int ENTRIES = 1;
    static ALWAYS_INLINE Type get(const Lanes* from) { return *from; }
    static ALWAYS_INLINE void put(Lanes* to, Type x) { *to = x; }
    static ALWAYS_INLINE Type repeat(Lanes x) { return x; }
    static ALWAYS_INLINE Type repeat(double x) { return broadcast<Type>(x); }
};

template <class Vector>
struct Pack<DoubleDouble, Vector> {
    using Type = Pair<Vector>;
    static constexpr int ENTRIES = LANES<Vector>;
    static ALWAYS_INLINE Type get(const DoubleDouble* from) {
        Type x{};
#pragma GCC unroll 8
        for (int i = 0; i < ENTRIES; ++i) {
            x.high[i] = from[i].high;
            x.low[i] = from[i].low;
        }
        return x;
    }
    static ALWAYS_INLINE void put(DoubleDouble* to, Type x) {
#pragma GCC unroll 8
        for (int i = 0; i < ENTRIES; ++i) to[i] = {x.high[i], x.low[i]};
    }
    static ALWAYS_INLINE Type repeat(DoubleDouble x) {
        return {broadcast<Vector>(x.high), broadcast<Vector>(x.low)};
    }
};

// Rows are padded with zeros to one narrow pack, or else to whole wide ones.
template <class T>
constexpr Size padded(Size n) {
    constexpr Size narrow = Pack<T, Narrow>::ENTRIES, wide = Pack<T, Lanes>::ENTRIES;
    return n <= narrow ? narrow : (n + wide - 1) / wide * wide;
}

}  // namespace vanloan::INSTRUCTION_SET
