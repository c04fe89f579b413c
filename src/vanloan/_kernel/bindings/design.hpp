// The bindings of the Riccati solver and of simulation.
#pragma once

#include "interrupts.hpp"

namespace vanloan {

inline PyObject* solve_riccati(const Arithmetic& arithmetic, PyObject* const* given,
                               Py_ssize_t count) {
    View views[5];
    for (int i = 0; i < 5; ++i) {
        if (count != 11 || !view_of(given[i], Kind::matrices, views[i]) ||
            views[i].count != views[0].count)
            return bad_call("riccati");
    }
    const auto& [A, C, Q, R, N] = views;
    const Size items = A.count, n = A.rows, p = C.rows;
    const auto is = [](const View& view, Size rows, Size columns) {
        return view.rows == rows && view.columns == columns;
    };
    const bool fit = is(A, n, n) && is(C, p, n) && is(Q, n, n) && is(R, p, p) && is(N, n, p) &&
                     0 < n && n <= MOST_STATES && 0 < p && p <= MOST_STATES;
    const auto target = [&](int i, Size columns, double*& to) {
        return target_of(given[i], Kind::matrices, items, n, columns, to);
    };
    Gains gains{};
    const char* stop = nullptr;
    const bool update = given[6] != Py_None || given[8] != Py_None;
    if (!fit || !target(5, p, gains.predictor_gain) || !target(7, n, gains.P_prior) ||
        (update && !(target(6, p, gains.filter_gain) && target(8, n, gains.P_posterior))) ||
        !target_of(given[9], Kind::numbers, items, 1, 1, gains.errors) ||
        !stop_of(given[10], stop)) {
        return bad_call("riccati");
    }
    const Equations equations{items, n, p, A.values, C.values, Q.values, R.values, N.values};
    if (!with_pauses(
            [&](Progress& progress) { return arithmetic.riccati(equations, gains, progress); },
            stop))
        return nullptr;
    Py_RETURN_NONE;
}

inline PyObject* propagate(const Arithmetic& arithmetic, PyObject* const* given, Py_ssize_t count) {
    View F, x;
    double* states = nullptr;
    if (count != 2 || !view_of(given[0], Kind::matrices, F) ||
        !view_of(given[1], Kind::matrices, x) || F.rows != F.columns ||
        !target_of(given[1], Kind::matrices, F.count + 1, x.rows, F.rows, states)) {
        return bad_call("propagate");
    }
    const auto work = [&](Progress& progress) {
        return arithmetic.propagate(F.values, states, F.count, x.rows, F.rows, progress), true;
    };
    if (!with_pauses(work)) return nullptr;
    Py_RETURN_NONE;
}

}  // namespace vanloan
