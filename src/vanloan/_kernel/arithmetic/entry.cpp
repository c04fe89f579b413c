// The arithmetic's entry points. This is compiled once for each instruction set.
//
// Read method.hpp first.
//
//   riccati.hpp, algebra.hpp    steady-state gains
//   steps.hpp, taylor.hpp       one model at many steps, as polynomials
//   models.hpp                  items on their own, with their errors measured and refined
//   method.hpp                  the method, which calls scaling.hpp, series.hpp and doubling.hpp
//   workspace.hpp, product.hpp  the matrices of one run, and their product
//   numbers.hpp, simd.hpp       the three kinds of number, and vectors of doubles

#include "riccati.hpp"
#include "steps.hpp"

namespace vanloan::INSTRUCTION_SET {
namespace {

bool solve(const Stack& stack, const Results& results, Noise noise, Progress& progress) {
    Solver solver{noise, progress};
    ItemQueue queue(solver, stack, results);
    if (!solve_steps(solver, stack, results, queue)) {
        for (Size item = 0; item < stack.count && !progress.stopped; ++item) queue.add(item);
    }
    queue.flush();
    return !solver.out_of_memory;
}

// A table's work is short, and is never paused.
Progress unpaused() { return {INFINITE, false, nullptr}; }

void* new_table(const Stack& model) {
    constexpr double LONGEST_SPAN = 64;  // for models such as integrators, which set no limit
    void* const memory = std::malloc(sizeof(Table));
    if (!memory) return nullptr;
    Progress progress = unpaused();
    Solver solver{Noise::covariance, progress};
    const double span = longest_span(solver, model, LONGEST_SPAN);
    const Size count = min(intervals_within(TABLE_NUMBERS, model), MOST_INTERVALS);
    return span > 0 ? new (memory) Table(model, span / 2, 0, count)
                    : new (memory) Table(model, 1, 0, 0);
}

bool look_up(void* memory, double dt, const Results& results) {
    Table& table = *static_cast<Table*>(memory);
    double tau = 0;
    Interval* const interval = table.locate(dt, tau);
    if (!interval) return false;
    if (!interval->expanded) {
        Progress progress = unpaused();
        Solver solver{Noise::covariance, progress};
        Buffer<double> scratch;
        table.expand_interval(solver, *interval, scratch);
    }
    if (interval->polynomial.count == 0) return false;
    const Size item = 0;
    evaluate<1>(interval->polynomial, table.model, results, &tau, &item);
    return true;
}

void free_table(void* table) {
    static_cast<Table*>(table)->~Table();
    std::free(table);
}

bool riccati(const Equations& equations, const Gains& gains, Progress& progress) {
    Riccati solver(equations, progress);
    if (!solver.allocate()) return false;
    for (Size item = 0; item < equations.count && !progress.stopped; ++item) {
        gains.errors[item] = solver.solve_item(item, gains);
        const Size size = equations.n + equations.p;
        spend(progress, static_cast<double>(1024 + size * size * equations.p));
    }
    return true;
}

// The steps of a simulation: x[k + 1] += x[k] F[k], for each of `steps` in turn.
// x is (steps + 1, runs, n), and F is (steps, n, n).
void propagate(const Strided& transitions, double* x, Size steps, Size runs, Size n,
               Progress& progress) {
    const Strided F = transitions;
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

}  // namespace

const Arithmetic arithmetic = {compute_weights, solve,   new_table, look_up,
                               free_table,      riccati, propagate};

}  // namespace vanloan::INSTRUCTION_SET
