// The three kinds of number that the method is compiled for, and what tells them apart.
//
//   double         one model. A vector holds neighbouring entries of a row.
//   Lanes          WIDTH small models side by side. A vector holds the same entry of each.
//   DoubleDouble   one model that magnifies rounding. A pair of vectors holds entries of a row.
#pragma once

#include "double_double.hpp"

namespace vanloan::INSTRUCTION_SET {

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
        for (int i = 0; i < ENTRIES; ++i) x.high[i] = from[i].high, x.low[i] = from[i].low;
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
