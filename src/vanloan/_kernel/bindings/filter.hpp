// `filter_rows` of the Python module.
#pragma once

#include <cstring>

#include "../filtering/interface.hpp"
#include "arrays.hpp"

namespace vanloan {

inline RunFilter* chosen_filter = baseline::run_filter;

inline void choose_filter([[maybe_unused]] const char* instruction_set) {
#if defined(__x86_64__)
    if (std::strcmp(instruction_set, "avx2") == 0) chosen_filter = avx2::run_filter;
    if (std::strcmp(instruction_set, "avx512") == 0) chosen_filter = avx512::run_filter;
#endif
}

inline bool is_tuple(PyObject* object, Size length) {
    return PyTuple_Check(object) && PyTuple_Size(object) == length;
}

// Read aligned, contiguous matrices: one for each of `count` rows of a log, or one for them all.
inline bool series_of(PyObject* object, Size count, Size rows, Size columns, Series& series) {
    constexpr Size WORD = sizeof(double);
    View view;
    if (!view_of(object, Kind::matrices, view) || view.rows != rows || view.columns != columns ||
        (view.count != count && view.count != 1))
        return false;
    const Strided& values = view.values;
    series = {reinterpret_cast<const double*>(values.data),
              view.count > 1 ? values.item / WORD : 0};
    return PyArray_ISALIGNED(reinterpret_cast<PyArrayObject*>(object)) &&
           (view.count <= 1 || values.item % WORD == 0) &&
           (rows == 1 || values.row == columns * WORD) && (columns == 1 || values.column == WORD);
}

inline bool rows_of(PyObject* tuple, Rows& rows) {
    // An array with strides of zero can claim any shape, so the sizes are bounded too.
    constexpr Size LONGEST = Size{1} << 24, MOST_FILTERED_STATES = 1024;
    const auto item = [tuple](Size i) { return PyTuple_GetItem(tuple, i); };
    View Ad, z;
    if (!is_tuple(tuple, 9) || !view_of(item(0), Kind::matrices, Ad) ||
        !view_of(item(4), Kind::matrices, z))
        return false;
    const Size count = rows.count = z.count, n = rows.n = Ad.rows, p = rows.p = z.columns;
    return count <= LONGEST && n > 0 && n <= MOST_FILTERED_STATES && p > 0 &&
           series_of(item(0), count, n, n, rows.Ad) && series_of(item(1), count, n, n, rows.Qd) &&
           series_of(item(2), count, 1, n, rows.drive) && series_of(item(3), count, p, n, rows.H) &&
           series_of(item(4), count, 1, p, rows.z) && series_of(item(5), count, 1, p, rows.r) &&
           series_of(item(6), count, p, n, rows.C) && series_of(item(7), count, 2, p, rows.depth) &&
           (item(8) == Py_None || series_of(item(8), count, 1, p, rows.slack));
}

inline bool belief_of(PyObject* tuple, Size columns, Size entries, Belief& belief) {
    belief.columns = columns;
    return is_tuple(tuple, 2) &&
           target_of(PyTuple_GetItem(tuple, 0), Kind::matrix, 1, 1 + columns, entries,
                     belief.vectors) &&
           target_of(PyTuple_GetItem(tuple, 1), Kind::numbers, columns, 1, 1, belief.weights);
}

inline bool estimates_of(PyObject* tuple, const Rows& rows, bool smoothed, Estimates& out) {
    const Size count = rows.count;
    const auto item = [tuple](Size i) { return PyTuple_GetItem(tuple, i); };
    const auto table = [&](Size i, Size columns, double*& to) {
        return target_of(item(i), Kind::matrix, 1, count, columns, to);
    };
    return is_tuple(tuple, smoothed ? 4 : 7) && table(0, rows.n, out.x) &&
           target_of(item(1), Kind::matrices, count, rows.n, rows.n, out.P) &&
           table(2, rows.p, out.y) && table(3, rows.p, out.y_variance) &&
           (smoothed ||
            (table(4, rows.p, out.predicted) && table(5, rows.p, out.predicted_variance) &&
             target_of(item(6), Kind::numbers, count, 1, 1, out.nis)));
}

inline PyObject* filter_rows(PyObject*, PyObject* const* given, Py_ssize_t count) {
    Rows rows{};
    Belief state{}, later{};
    Estimates out{};
    const bool smoothed = count == 4 && given[2] != Py_None;
    const bool fit =
        count == 4 && rows_of(given[0], rows) &&
        (belief_of(given[1], rows.n, rows.n, state) ||
         belief_of(given[1], 2 * rows.n, rows.n, state)) &&
        (!smoothed || belief_of(given[2], 2 * state.columns - rows.n, state.columns, later)) &&
        ((!smoothed && given[3] == Py_None) || estimates_of(given[3], rows, smoothed, out));
    if (!fit) return bad_call("filter_rows");

    PyThreadState* const released = PyEval_SaveThread();
    const Totals totals = chosen_filter(rows, state, smoothed ? &later : nullptr, out);
    PyEval_RestoreThread(released);
    if (totals.failure == Failure::memory) return PyErr_NoMemory();
    return Py_BuildValue("ddnin", totals.log_determinant, totals.squares,
                         static_cast<Py_ssize_t>(totals.readings), static_cast<int>(totals.failure),
                         static_cast<Py_ssize_t>(totals.row));
}

}  // namespace vanloan
