// The bindings of the Riccati solver and of simulation.
#pragma once

#include "interrupts.hpp"

namespace vanloan {

inline PyObject* solve_riccati(const Arithmetic& arithmetic, PyObject* const* arguments,
                               Py_ssize_t count) {
    // The places of the arguments, of which A, C, Q, R and N come first.
    enum { PREDICTOR_GAIN = 5, FILTER_GAIN, P_PRIOR, P_POSTERIOR, ERRORS, STOP, COUNT };
    View views[PREDICTOR_GAIN];
    for (int i = 0; i < PREDICTOR_GAIN; ++i) {
        if (count != COUNT || !view_of(arguments[i], Kind::matrices, views[i]) ||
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
        return target_of(arguments[i], Kind::matrices, items, n, columns, to);
    };
    Gains gains{};
    const char* stop = nullptr;
    const bool update = arguments[FILTER_GAIN] != Py_None || arguments[P_POSTERIOR] != Py_None;
    if (!fit || !target(PREDICTOR_GAIN, p, gains.predictor_gain) ||
        !target(P_PRIOR, n, gains.P_prior) ||
        (update && !(target(FILTER_GAIN, p, gains.filter_gain) &&
                     target(P_POSTERIOR, n, gains.P_posterior))) ||
        !target_of(arguments[ERRORS], Kind::numbers, items, 1, 1, gains.errors) ||
        !stop_of(arguments[STOP], stop)) {
        return bad_call("riccati");
    }
    const Equations equations{items, n, p, A.values, C.values, Q.values, R.values, N.values};
    const auto work = [&](Progress& progress) {
        return arithmetic.riccati(equations, gains, progress);
    };
    if (!with_pauses(work, stop)) return nullptr;
    Py_RETURN_NONE;
}

inline PyObject* propagate(const Arithmetic& arithmetic, PyObject* const* arguments,
                           Py_ssize_t count) {
    View F, x;
    double* states = nullptr;
    if (count != 2 || !view_of(arguments[0], Kind::matrices, F) ||
        !view_of(arguments[1], Kind::matrices, x) || F.rows != F.columns ||
        !target_of(arguments[1], Kind::matrices, F.count + 1, x.rows, F.rows, states)) {
        return bad_call("propagate");
    }
    const auto work = [&](Progress& progress) {
        arithmetic.propagate(F.values, states, F.count, x.rows, F.rows, progress);
        return true;  // it needs no memory
    };
    if (!with_pauses(work)) return nullptr;
    Py_RETURN_NONE;
}

}  // namespace vanloan
