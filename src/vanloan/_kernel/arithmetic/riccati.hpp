// The filter's discrete Riccati equation, for the easy items of a batch:
//
//     P = A P A' + Q - K S K',  with S = C P C' + R and K = (A P C' + N) S⁻¹
//
// A is (n, n), C is (p, n) and N is (n, p). Structured doubling finds P, and Newton's method then
// corrects it, proves the filter stable, and bounds the error. _core/riccati takes whatever fails.
#pragma once

#include "algebra.hpp"
#include "method.hpp"

namespace vanloan::INSTRUCTION_SET {

class Riccati : Algebra {
  public:
    Riccati(const Equations& given, Progress& progress)
        : Algebra{padded<double>(max(given.n, given.p))},
          given(given),
          progress(progress),
          n(given.n),
          p(given.p),
          slot(max(n, p) * stride) {}

    bool allocate() {
        double** const matrices[] = {&A,   &C, &Q, &R,      &N,     &P,  &K,  &S,  &S_inverse,
                                     &PCt, &F, &G, &change, &bound, &t1, &t2, &t3, &t4};
        double** const vectors[] = {&sigma, &y, &seen, &gross, &v1, &v2};
        const Size count = sizeof matrices / sizeof *matrices;
        if (!buffer.allocate(count * slot + (sizeof vectors / sizeof *vectors) * stride))
            return false;
        double* next = buffer.data();
        for (double** matrix : matrices) *matrix = next, next += slot;
        for (double** vector : vectors) *vector = next, next += stride;
        return true;
    }

    // Write one item's solution. Return a bound on its relative error, which is infinite on
    // failure.
    double solve_item(Size item, const Gains& gains) {
        read(A, given.A, item, n, n), read(C, given.C, item, p, n), read(Q, given.Q, item, n, n);
        read(R, given.R, item, p, p), read(N, given.N, item, n, p);
        symmetrize(Q, n), symmetrize(R, p);
        double of_P = find_P(false);
        if (of_P == FAILED) of_P = find_P(true);
        if (of_P == FAILED || !find_gain()) return FAILED;
        write(gains.P_prior + item * n * n, P, n, n);
        write(gains.predictor_gain + item * n * p, K, n, p);
        double error = max(of_P, gain_error(K, F, gross, of_P));
        if (gains.P_posterior) error = max(error, update(gains, item, of_P));
        return zero_if_finite(P, n * stride) + zero_if_finite(K, n * stride) == 0 ? error : FAILED;
    }

  private:
    static constexpr double FAILED = INFINITE;
    static constexpr int MOST_DOUBLINGS = 36;    // a slower filter has a large error anyway
    static constexpr int MOST_NEWTON_STEPS = 6;  // from a good start, each doubles the right digits
    static constexpr double CONVERGED_CHANGE = 1e-9;  // doubling then leaves about its square
    static constexpr double LAST_STEP = 1e-12;        // and so does Newton's method
    static constexpr double DECAYED = 1e-3;  // a norm of F^k. What is left of a sum is its square.
    static constexpr double ADDED_NOISE = 1e-6;  // of an output's variance: Newton soon undoes it

    const Equations& given;
    Progress& progress;
    const Size n, p, slot;
    Buffer<double> buffer;
    double *A, *C, *Q, *R, *N, *P, *K, *S, *S_inverse, *PCt, *F, *G, *change, *bound;
    double *t1, *t2, *t3, *t4;  // scratch, one after the other
    double *sigma, *y;          // the deviations of the states and of the innovations
    double *seen, *gross;       // |C| sigma, and (|A| + |K| |C|) sigma
    double *v1, *v2;            // scratch, one after the other

    bool spend_a_doubling() {
        spend(progress, 8.0 * static_cast<double>(n * n * stride + 256));
        return !progress.stopped;
    }

    // S_inverse = S⁻¹, for a covariance.
    bool invert_S() {
        copy(t1, S, p), clear(t2, p), add_to_diagonal(t2, p, 1);
        for (Size i = 0; i < p; ++i) {
            if (!(at(S, i, i) > 0)) return false;
            v1[i] = 1 / at(S, i, i);
        }
        if (!solve(t1, p, 2, slot, v1)) return false;
        copy(S_inverse, t2, p);
        return true;
    }

    // S = C X C' + R, and PCt = X C'.
    void innovations_of(const double* X) {
        transpose(t1, C, p, n), product(PCt, X, t1, n, n);
        copy(S, R, p), product(S, C, PCt, p, n, Write::add), symmetrize(S, p);
    }

    // Return a bound on the relative error of P.
    double find_P(bool with_more_noise) {
        if (with_more_noise) add_sensor_noise();
        else copy(S, R, p);
        if (!by_doubling()) return FAILED;
        for (int steps = 0; steps < MOST_NEWTON_STEPS; ++steps) {
            double step = 0, rounding = 0;
            if (!find_gain() || !newton_step(step, rounding)) break;
            if (step <= max(LAST_STEP, rounding)) return rounding;
        }
        return FAILED;
    }

    // Doubling needs R⁻¹, which an exact sensor or a delayed input does not have. Set S to R plus a
    // little of each output's variance, after as many steps as the noise takes to reach them all.
    void add_sensor_noise() {
        copy(P, Q, n), transpose(t3, A, n, n);
        for (Size steps = 0; steps < n && spend_a_doubling(); ++steps) {
            innovations_of(P);
            bool reached = true;
            for (Size i = 0; i < p; ++i) v1[i] = at(S, i, i), reached &= v1[i] > 0;
            if (reached) break;
            product(t2, P, t3, n, n), copy(P, Q, n), product(P, A, t2, n, n, Write::add);
        }
        copy(S, R, p);
        for (Size i = 0; i < p && !progress.stopped; ++i) at(S, i, i) += ADDED_NOISE * v1[i];
    }

    // With S for R, start from F = A - N R⁻¹ C, P = Q - N R⁻¹ N' and G = C' R⁻¹ C. With W = I + P
    // G, each pass is P ← P + F W⁻¹ P F', G ← G + F' G W⁻¹ F and F ← F W⁻¹ F, and doubles the
    // filter's steps.
    bool by_doubling() {
        if (!invert_S()) return false;
        product(t1, S_inverse, C, p, p), transposed_product(G, C, t1, n, p);
        product(t2, N, t1, n, p), add(F, A, -1, t2, n);
        transpose(t1, N, n, p), product(t2, S_inverse, t1, p, p), product(t3, N, t2, n, p),
            add(P, Q, -1, t3, n);

        for (int pass = 0; pass < MOST_DOUBLINGS && spend_a_doubling(); ++pass) {
            product(t1, P, G, n, n), add_to_diagonal(t1, n, 1), copy(t2, P, n), copy(t3, F, n);
            for (Size i = 0; i < n; ++i) v1[i] = at(P, i, i) > 0 ? 1 / at(P, i, i) : 1 / TINY;
            if (!solve(t1, n, 3, slot, v1)) return false;
            transpose(t1, F, n, n), product(t4, t2, t1, n, n), product(t2, F, t4, n, n);
            add(P, P, 1, t2, n);
            bool converged = true;
            for (Size i = 0; i < n; ++i)
                converged &= abs(at(t2, i, i)) <= CONVERGED_CHANGE * at(P, i, i);
            if (converged) return symmetrize(P, n), true;
            product(t4, G, t3, n, n), transposed_product(G, F, t4, n, n, Write::add);
            product(t4, F, t3, n, n), copy(F, t4, n);
        }
        return false;
    }

    // Set S, K, F = A - K C, change = F - I, and the vectors, from P.
    bool find_gain() {
        innovations_of(P);
        if (!invert_S()) return false;
        copy(t1, N, n), product(t1, A, PCt, n, n, Write::add), product(K, t1, S_inverse, n, p);
        product(t1, K, C, n, p), add(F, A, -1, t1, n);
        // The 1 comes off A first, where that is exact, so that a slow filter keeps its digits.
        copy(change, A, n), add_to_diagonal(change, n, -1), add(change, change, -1, t1, n);
        for (Size i = 0; i < n; ++i) {
            if (!(at(P, i, i) >= 0)) return false;
            sigma[i] = sqrt(at(P, i, i));
        }
        for (Size j = 0; j < p; ++j) y[j] = sqrt(at(S, j, j));
        absolute_product(seen, C, sigma, p, n), absolute_product(v1, K, seen, n, p),
            absolute_product(gross, A, sigma, n, n);
        for (Size i = 0; i < n; ++i) gross[i] += v1[i] + cancelled_couplings(i);
        return true;
    }

    // An oscillator that turns by nearly a multiple of pi has equal entries on A's diagonal, and
    // between them a sine that is right only against those. Return what that adds to `gross`.
    double cancelled_couplings(Size i) const {
        constexpr double EQUAL = 1e-4;  // generous, since all it can cost is the careful solver
        const double own = at(A, i, i);
        double sum = 0;
        for (Size j = 0; j < n; ++j) {
            if (abs(own - at(A, j, j)) < EQUAL * abs(own) && at(A, i, j) * at(A, j, i) < 0) {
                sum += abs(own) * sqrt(-at(A, i, j) / at(A, j, i)) * sigma[j];
            }
        }
        return sum;
    }

    // Add to P the X with X = F X F' + residual, and set `step` to its size in each state's own
    // units. The same equation, driven by the size of each state's rounding, bounds what that does
    // to P. Return false unless the powers of F fall, which proves the filter stable.
    bool newton_step(double& step, double& rounding) {
        // residual = 2 change P + change P change' + Q + (K R - 2 N) K', made symmetric
        double* const X = G;
        product(t1, change, P, n, n), add(X, Q, 2, t1, n), transpose(t2, change, n, n),
            product(X, t1, t2, n, n, Write::add);
        product(t1, K, R, n, p), add(t1, t1, -2, N, n), transpose(t2, K, n, p),
            product(X, t1, t2, n, p, Write::add);
        symmetrize(X, n);
        clear(bound, n), absolute_product(v1, K, y, n, p);
        for (Size i = 0; i < n; ++i)
            at(bound, i, i) = gross[i] * gross[i] + at(Q, i, i) + v1[i] * v1[i];

        copy(t1, F, n);
        for (int pass = 0; !has_decayed(t1); ++pass) {
            if (pass == MOST_DOUBLINGS || !spend_a_doubling()) return false;
            transpose(t2, t1, n, n);
            product(t3, X, t2, n, n), product(X, t1, t3, n, n, Write::add);
            product(t3, bound, t2, n, n), product(bound, t1, t3, n, n, Write::add);
            product(t3, t1, t1, n, n), copy(t1, t3, n);
        }
        symmetrize(X, n);
        step = 0, rounding = DBL_EPSILON;
        for (Size i = 0; i < n; ++i) {
            // A state that is known exactly must stay so.
            if (sigma[i] == 0 && at(bound, i, i) != 0) return false;
            if (sigma[i] > 0)
                rounding = max(rounding, DBL_EPSILON * abs(at(bound, i, i)) / at(P, i, i));
            for (Size j = 0; j <= i; ++j) {
                const double size = abs(at(X, i, j));
                if (size > step * sigma[i] * sigma[j]) step = size / (sigma[i] * sigma[j]);
            }
        }
        add(P, P, 1, X, n);
        return zero_if_finite(P, n * stride) + zero_if_finite(bound, n * stride) == 0;
    }

    // Whether a power of F has a small norm, with each state in units of its deviation. Nothing
    // uncertain feeds the states that are known exactly, so their block is judged on its own.
    bool has_decayed(const double* power) const {
        for (Size i = 0; i < n; ++i) {
            const bool known = sigma[i] == 0;
            double sum = 0;
            for (Size j = 0; j < n; ++j) sum += abs(at(power, i, j)) * (known ? 1 : sigma[j]);
            if (!(sum <= DECAYED * (known ? 1 : sigma[i]))) return false;
        }
        return true;
    }

    // The error of a gain (n, p), in the units of its states and innovations and as it stands.
    // To first order it moves by (loop dP C' + rounding) S⁻¹. `terms` sizes that rounding.
    double gain_error(const double* gain, const double* loop, const double* terms, double of_P) {
        double *const rows = t3, *const columns = t4;
        absolute_product(rows, loop, sigma, n, n), absolute_product(columns, S_inverse, seen, p, p);
        double own_size = 0, own_error = 0, size = 0, error = 0, conditioning = 0;
        for (Size j = 0; j < p; ++j) {
            conditioning += abs(at(S_inverse, j, j)) * (seen[j] * seen[j] + at(R, j, j));
            for (Size i = 0; i < n; ++i) {
                const double moved = (of_P * rows[i] + DBL_EPSILON * terms[i]) * columns[j];
                const double units = sigma[i] > 0 ? y[j] / sigma[i] : 0;
                size = max(size, abs(at(gain, i, j))),
                own_size = max(own_size, abs(at(gain, i, j)) * units);
                error = max(error, moved), own_error = max(own_error, moved * units);
            }
        }
        const double total =
            max(error / (size + TINY), own_error / (own_size + TINY)) + DBL_EPSILON * conditioning;
        return total < FAILED ? total : FAILED;
    }

    // Write the filter gain M = P C' S⁻¹ and, in Joseph's form with J = I - M C,
    // P_posterior = J P J' + M R M'. Return their error.
    double update(const Gains& gains, Size item, double of_P) {
        double *const M = G, *const J = change, *const posterior = bound;
        product(M, PCt, S_inverse, n, p), product(t1, M, C, n, p);
        clear(J, n), add_to_diagonal(J, n, 1), add(J, J, -1, t1, n);
        transpose(t1, J, n, n), product(t2, P, t1, n, n), product(posterior, J, t2, n, n);
        transpose(t1, M, n, p), product(t2, R, t1, p, p),
            product(posterior, M, t2, n, p, Write::add);
        symmetrize(posterior, n);
        write(gains.filter_gain + item * n * p, M, n, p);
        write(gains.P_posterior + item * n * n, posterior, n, n);
        if (zero_if_finite(posterior, n * stride) != 0) return FAILED;

        double largest = TINY, moved = 0;
        absolute_product(v1, J, sigma, n, n);
        for (Size i = 0; i < n; ++i) {
            const double row = v1[i] + DBL_EPSILON * sigma[i] / of_P;
            largest = max(largest, at(posterior, i, i)), moved = max(moved, of_P * row * row);
        }
        return max(moved / largest, gain_error(M, J, sigma, of_P));
    }
};

}  // namespace vanloan::INSTRUCTION_SET
