// All that the bindings and the arithmetic know of each other: data, and a table of functions.
#pragma once

#include <cstddef>

namespace vanloan {

using Size = std::ptrdiff_t;

// A stack of float64 matrices, at any alignment. Strides are in bytes, and may be zero or negative.
struct Strided {
    const char* data;
    Size item, row, column;
};

// Problems along one axis. G is a factor of the noise: G G' = L Q L'.
struct Stack {
    Size count, n, m, r;
    Strided A;   // (count, n, n)
    Strided B;   // (count, n, m)
    Strided G;   // (count, n, r)
    Strided dt;  // (count, 1, 1)
};

// Contiguous results. One that is null is not wanted.
struct Results {
    double* Ad;      // (count, n, n)
    double* Bd;      // (count, n, m)
    double* Qd;      // (count, n, n)
    double* errors;  // (count): relative, 0 if there was no reason to measure, infinite on overflow
};

// Whether Results::Qd gets the covariance, or its lower-triangular factor.
enum class Noise { covariance, factor };

// Riccati equations along one axis: see arithmetic/riccati.hpp.
struct Equations {
    Size count, n, p;
    Strided A, C, Q, R, N;
};

// Their solutions, contiguous. The filter gain and P_posterior are both null, or neither is.
struct Gains {
    double *predictor_gain, *filter_gain;  // (count, n, p)
    double *P_prior, *P_posterior;         // (count, n, n)
    double* errors;                        // (count): relative bounds, infinite where unsolved
};

// The arithmetic counts its multiplications off the budget, and calls `pause` when it runs out.
// That sets a new budget, and may set `stopped`, after which the results mean nothing.
struct Progress {
    double budget;
    bool stopped;
    void (*pause)(Progress&);
};

// The arithmetic, compiled for one instruction set. `solve` and `riccati` return false, and
// `new_table` null, if there is no memory.
struct Arithmetic {
    void (*initialize)();
    bool (*solve)(const Stack&, const Results&, Noise, Progress&);

    // Polynomials for one model, which must outlive them. `look_up` returns false for a step that
    // they do not cover. It fills the table as it goes, so only one thread may be in it.
    void* (*new_table)(const Stack& model);
    bool (*look_up)(void* table, double dt, const Results&);
    void (*free_table)(void* table);

    bool (*riccati)(const Equations&, const Gains&, Progress&);
    void (*propagate)(const Strided& F, double* x, Size steps, Size runs, Size n, Progress&);
};

namespace baseline {
extern const Arithmetic arithmetic;
}
namespace avx2 {
extern const Arithmetic arithmetic;
}
namespace avx512 {
extern const Arithmetic arithmetic;
}

}  // namespace vanloan
