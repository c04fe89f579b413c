// The arithmetic's entry points. This is compiled once for each instruction set.
//
// Read method.hpp first.
//
//   riccati.hpp, algebra.hpp   steady-state gains
//   recurrence.hpp             the steps of a simulation
//   steps.hpp, taylor.hpp      one model at many steps, as polynomials
//   models.hpp, distance.hpp   items on their own, with their errors measured and refined
//   transfer.hpp               into and out of a workspace
//   method.hpp                 the method, which calls the next four
//   scaling.hpp, series.hpp, doubling.hpp, triangular.hpp
//   workspace.hpp, product.hpp the matrices of one run, and their product
//   numbers.hpp, double_double.hpp, simd.hpp

#include "recurrence.hpp"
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

bool look_up(void* given, double dt, const Results& results) {
    Table& table = *static_cast<Table*>(given);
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
        spend(progress, static_cast<double>(1024 + (equations.n + equations.p) *
                                                       (equations.n + equations.p) * equations.p));
    }
    return true;
}

}  // namespace

const Arithmetic arithmetic = {compute_weights, solve,   new_table, look_up,
                               free_table,      riccati, propagate};

}  // namespace vanloan::INSTRUCTION_SET
