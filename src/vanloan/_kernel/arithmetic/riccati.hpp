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
    Riccati(const Equations& equations, Progress& progress)
        : Algebra{padded<double>(max(equations.n, equations.p))},
          equations(equations),
          progress(progress),
          n(equations.n),
          p(equations.p),
          slot(max(n, p) * stride) {}

    // Every matrix and vector gets a slot, in this order. That leaves `solve` room after a vector.
    bool allocate() {
        double** const arrays[] = {&A,        &C,        &Q,           &R,         &N,
                                   &P,        &K,        &S,           &S_inverse, &PCt,
                                   &F,        &G,        &change,      &bound,     &spare[0],
                                   &spare[1], &spare[2], &spare[3],    &sigma,     &output_sigma,
                                   &seen,     &gross,    &spare_vector};
        const Size count = sizeof arrays / sizeof *arrays;
        if (!buffer.allocate(count * slot)) return false;
        for (Size i = 0; i < count; ++i) *arrays[i] = buffer.data() + i * slot;
        return true;
    }

    // Write one item's solution. Return a bound on its relative error, or FAILED.
    double solve_item(Size item, const Gains& gains) {
        read(A, equations.A, item, n, n);
        read(C, equations.C, item, p, n);
        read(Q, equations.Q, item, n, n);
        read(R, equations.R, item, p, p);
        read(N, equations.N, item, n, p);
        symmetrize(Q, n);
        symmetrize(R, p);
        double P_error = find_P(false);
        if (P_error == FAILED) P_error = find_P(true);
        if (P_error == FAILED || !find_gain()) return FAILED;
        write(gains.P_prior + item * n * n, P, n, n);
        write(gains.predictor_gain + item * n * p, K, n, p);
        double error = max(P_error, gain_error(K, F, gross, P_error));
        if (gains.P_posterior) error = max(error, update(gains, item, P_error));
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

    const Equations& equations;
    Progress& progress;
    const Size n, p, slot;
    Buffer<double> buffer;
    double *A, *C, *Q, *R, *N, *P, *K, *S, *S_inverse, *PCt, *F, *G, *change, *bound;
    double *sigma, *output_sigma;  // the deviations of the states and of the innovations
    double *seen, *gross;          // |C| sigma, and (|A| + |K| |C|) sigma
    // Scratch, which each function names. The matrices are consecutive, as `solve` needs.
    double *spare[4], *spare_vector;

    // to = X M X', or to += that, for X (n, inner). This overwrites the first two spare matrices.
    void congruence(double* to, const double* X, const double* M, Size inner,
                    Write write = Write::replace) {
        double *const Xt = spare[0], *const MXt = spare[1];
        transpose(Xt, X, n, inner);
        product(MXt, M, Xt, inner, inner);
        product(to, X, MXt, n, inner, write);
    }

    void set_identity(double* matrix, Size size) {
        clear(matrix, size);
        add_to_diagonal(matrix, size, 1);
    }

    bool spend_a_doubling() {
        spend(progress, 8.0 * static_cast<double>(n * n * stride + 256));
        return !progress.stopped;
    }

    // S_inverse = S⁻¹, for a covariance.
    bool invert_S() {
        double *const left = spare[0], *const right = spare[1], *const weights = spare_vector;
        copy(left, S, p);
        set_identity(right, p);
        for (Size i = 0; i < p; ++i) {
            if (!(at(S, i, i) > 0)) return false;
            weights[i] = 1 / at(S, i, i);
        }
        if (!solve(left, p, 2, slot, weights)) return false;
        copy(S_inverse, right, p);
        return true;
    }

    // S = C P C' + R, and PCt = P C'.
    void find_innovations() {
        double* const Ct = spare[0];
        transpose(Ct, C, p, n);
        product(PCt, P, Ct, n, n);
        copy(S, R, p);
        product(S, C, PCt, p, n, Write::add);
        symmetrize(S, p);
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
        double *const PAt = spare[1], *const At = spare[2], *const variances = spare_vector;
        copy(P, Q, n);
        transpose(At, A, n, n);
        for (Size steps = 0; steps < n && spend_a_doubling(); ++steps) {
            find_innovations();
            bool reached = true;
            for (Size i = 0; i < p; ++i) {
                variances[i] = at(S, i, i);
                reached &= variances[i] > 0;
            }
            if (reached) break;
            product(PAt, P, At, n, n);
            copy(P, Q, n);
            product(P, A, PAt, n, n, Write::add);
        }
        copy(S, R, p);
        for (Size i = 0; i < p && !progress.stopped; ++i) at(S, i, i) += ADDED_NOISE * variances[i];
    }

    // Set F = A - N S⁻¹ C, P = Q - N S⁻¹ N' and G = C' S⁻¹ C, where S stands in for R.
    bool start_doubling() {
        if (!invert_S()) return false;
        double *const weighted_C = spare[0], *const revealed = spare[2];
        product(weighted_C, S_inverse, C, p, p);
        transposed_product(G, C, weighted_C, n, p);
        product(revealed, N, weighted_C, n, p);
        add(F, A, -1, revealed, n);
        congruence(revealed, N, S_inverse, p);
        add(P, Q, -1, revealed, n);
        return true;
    }

    // With W = I + P G, each pass is P ← P + F W⁻¹ P F', G ← G + F' G W⁻¹ F and F ← F W⁻¹ F, and
    // doubles the filter's steps.
    bool by_doubling() {
        if (!start_doubling()) return false;
        double *const W = spare[0], *const W_inverse_P = spare[1], *const W_inverse_F = spare[2];
        double *const partial = spare[3], *const weights = spare_vector;
        double *const Ft = W, *const increase = W_inverse_P;  // once those are used up
        for (int pass = 0; pass < MOST_DOUBLINGS && spend_a_doubling(); ++pass) {
            product(W, P, G, n, n);
            add_to_diagonal(W, n, 1);
            copy(W_inverse_P, P, n);
            copy(W_inverse_F, F, n);
            for (Size i = 0; i < n; ++i) weights[i] = at(P, i, i) > 0 ? 1 / at(P, i, i) : 1 / TINY;
            if (!solve(W, n, 3, slot, weights)) return false;

            transpose(Ft, F, n, n);
            product(partial, W_inverse_P, Ft, n, n);
            product(increase, F, partial, n, n);
            add(P, P, 1, increase, n);
            bool converged = true;
            for (Size i = 0; i < n; ++i)
                converged &= abs(at(increase, i, i)) <= CONVERGED_CHANGE * at(P, i, i);
            if (converged) {
                symmetrize(P, n);
                return true;
            }
            product(partial, G, W_inverse_F, n, n);
            transposed_product(G, F, partial, n, n, Write::add);
            product(partial, F, W_inverse_F, n, n);
            copy(F, partial, n);
        }
        return false;
    }

    // Set S, K, F = A - K C, change = F - I, and the vectors, from P.
    bool find_gain() {
        find_innovations();
        if (!invert_S()) return false;
        double *const KS = spare[0], *const KC = spare[1], *const through_gain = spare_vector;
        copy(KS, N, n);
        product(KS, A, PCt, n, n, Write::add);
        product(K, KS, S_inverse, n, p);
        product(KC, K, C, n, p);
        add(F, A, -1, KC, n);
        // The 1 comes off A first, where that is exact, so that a slow filter keeps its digits.
        copy(change, A, n);
        add_to_diagonal(change, n, -1);
        add(change, change, -1, KC, n);
        for (Size i = 0; i < n; ++i) {
            if (!(at(P, i, i) >= 0)) return false;
            sigma[i] = sqrt(at(P, i, i));
        }
        for (Size j = 0; j < p; ++j) output_sigma[j] = sqrt(at(S, j, j));
        absolute_product(seen, C, sigma, p, n);
        absolute_product(through_gain, K, seen, n, p);
        absolute_product(gross, A, sigma, n, n);
        for (Size i = 0; i < n; ++i) gross[i] += through_gain[i] + cancelled_couplings(i);
        return true;
    }

    // An oscillator that turns by nearly a multiple of pi has equal entries on A's diagonal, and
    // between them a sine that is right only against those. Return what that adds to `gross`.
    double cancelled_couplings(Size i) const {
        constexpr double EQUAL = 1e-4;  // generous, since all it can cost is the careful solver
        const double diagonal = at(A, i, i);
        double sum = 0;
        for (Size j = 0; j < n; ++j) {
            if (abs(diagonal - at(A, j, j)) < EQUAL * abs(diagonal) &&
                at(A, i, j) * at(A, j, i) < 0) {
                sum += abs(diagonal) * sqrt(-at(A, i, j) / at(A, j, i)) * sigma[j];
            }
        }
        return sum;
    }

    // Set `to` = 2 change P + change P change' + Q + (K R - 2 N) K', made symmetric.
    void find_residual(double* to) {
        double *const left = spare[0], *const right = spare[1];  // the factors of a term
        product(left, change, P, n, n);
        add(to, Q, 2, left, n);
        transpose(right, change, n, n);
        product(to, left, right, n, n, Write::add);
        product(left, K, R, n, p);
        add(left, left, -2, N, n);
        transpose(right, K, n, p);
        product(to, left, right, n, p, Write::add);
        symmetrize(to, n);
    }

    // Add to P the X with X = F X F' + residual, and set `step` to its size in each state's
    // diagonal units. The same equation, driven by the size of each state's rounding, bounds what
    // that does to P. Return false unless the powers of F fall, which proves the filter stable.
    bool newton_step(double& step, double& rounding) {
        double *const X = G, *const corrections = spare_vector;
        find_residual(X);
        clear(bound, n);
        absolute_product(corrections, K, output_sigma, n, p);
        for (Size i = 0; i < n; ++i)
            at(bound, i, i) = gross[i] * gross[i] + at(Q, i, i) + corrections[i] * corrections[i];

        double *const power = spare[0], *const power_t = spare[1], *const partial = spare[2];
        copy(power, F, n);
        for (int pass = 0; !has_decayed(power); ++pass) {
            if (pass == MOST_DOUBLINGS || !spend_a_doubling()) return false;
            transpose(power_t, power, n, n);
            product(partial, X, power_t, n, n);
            product(X, power, partial, n, n, Write::add);
            product(partial, bound, power_t, n, n);
            product(bound, power, partial, n, n, Write::add);
            product(partial, power, power, n, n);
            copy(power, partial, n);
        }
        symmetrize(X, n);
        step = 0;
        rounding = DBL_EPSILON;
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
    // uncertain feeds the states that are known exactly, so their block is judged on its diagonal.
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
    double gain_error(const double* gain, const double* loop, const double* terms, double P_error) {
        double *const rows = spare[0], *const columns = spare[1];
        absolute_product(rows, loop, sigma, n, n);
        absolute_product(columns, S_inverse, seen, p, p);
        double scaled_size = 0, scaled_error = 0, size = 0, error = 0, conditioning = 0;
        for (Size j = 0; j < p; ++j) {
            conditioning += abs(at(S_inverse, j, j)) * (seen[j] * seen[j] + at(R, j, j));
            for (Size i = 0; i < n; ++i) {
                const double moved = (P_error * rows[i] + DBL_EPSILON * terms[i]) * columns[j];
                const double units = sigma[i] > 0 ? output_sigma[j] / sigma[i] : 0;
                size = max(size, abs(at(gain, i, j)));
                scaled_size = max(scaled_size, abs(at(gain, i, j)) * units);
                error = max(error, moved);
                scaled_error = max(scaled_error, moved * units);
            }
        }
        const double total = max(error / (size + TINY), scaled_error / (scaled_size + TINY)) +
                             DBL_EPSILON * conditioning;
        return total < FAILED ? total : FAILED;
    }

    // Write the filter gain M = P C' S⁻¹ and, in Joseph's form with J = I - M C,
    // P_posterior = J P J' + M R M'. Return their error.
    double update(const Gains& gains, Size item, double P_error) {
        double *const M = G, *const J = change, *const posterior = bound;
        double *const MC = spare[0], *const kept_sigma = spare_vector;
        product(M, PCt, S_inverse, n, p);
        product(MC, M, C, n, p);
        set_identity(J, n);
        add(J, J, -1, MC, n);
        congruence(posterior, J, P, n);
        congruence(posterior, M, R, p, Write::add);
        symmetrize(posterior, n);
        write(gains.filter_gain + item * n * p, M, n, p);
        write(gains.P_posterior + item * n * n, posterior, n, n);
        if (zero_if_finite(posterior, n * stride) != 0) return FAILED;

        double largest = TINY, moved = 0;
        absolute_product(kept_sigma, J, sigma, n, n);
        for (Size i = 0; i < n; ++i) {
            const double row = kept_sigma[i] + DBL_EPSILON * sigma[i] / P_error;
            largest = max(largest, at(posterior, i, i));
            moved = max(moved, P_error * row * row);
        }
        return max(moved / largest, gain_error(M, J, sigma, P_error));
    }
};

}  // namespace vanloan::INSTRUCTION_SET
