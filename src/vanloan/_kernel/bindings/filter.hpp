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

// The named fields of a Python object. They stay alive for as long as this does.
class Fields {
  public:
    explicit Fields(PyObject* object) : object_(object) {}
    Fields(const Fields&) = delete;
    ~Fields() {
        for (Size i = 0; i < count_; ++i) Py_DecRef(held_[i]);
    }

    // A field that is missing reads as Ellipsis, which is neither an array nor None.
    PyObject* operator[](const char* name) {
        PyObject* const field = count_ < MOST ? PyObject_GetAttrString(object_, name) : nullptr;
        if (field) return held_[count_++] = field;
        PyErr_Clear();
        return Py_Ellipsis;
    }

  private:
    static constexpr Size MOST = 16;
    PyObject* object_;
    PyObject* held_[MOST];
    Size count_ = 0;
};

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

inline bool rows_of(Fields& given, Rows& rows) {
    // An array with strides of zero can claim any shape, so the sizes are bounded too.
    constexpr Size LONGEST = Size{1} << 24, MOST_FILTERED_STATES = 1024;
    View Ad, z;
    if (!view_of(given["Ad"], Kind::matrices, Ad) || !view_of(given["z"], Kind::matrices, z))
        return false;
    const Size count = rows.count = z.count, n = rows.n = Ad.rows, p = rows.p = z.columns;
    const auto read = [&](const char* name, Size height, Size width, Series& series) {
        return series_of(given[name], count, height, width, series);
    };
    return count <= LONGEST && n > 0 && n <= MOST_FILTERED_STATES && p > 0 &&
           read("Ad", n, n, rows.Ad) && read("Qd", n, n, rows.Qd) &&
           read("drive", 1, n, rows.drive) && read("H", p, n, rows.H) && read("z", 1, p, rows.z) &&
           read("r", 1, p, rows.r) && read("C", p, n, rows.C) && read("depth", 2, p, rows.depth) &&
           (given["slack"] == Py_None ||
            (read("slack", 1, p, rows.slack) && read("rounding", 1, n, rows.rounding)));
}

inline bool ud_state_of(Fields& given, Size columns, Size entries, UDState& belief) {
    belief.columns = columns;
    return target_of(given["vectors"], Kind::matrix, 1, 1 + columns, entries, belief.vectors) &&
           target_of(given["weights"], Kind::numbers, columns, 1, 1, belief.weights);
}

inline bool state_of(Fields& given, const Rows& rows, UDState& state) {
    const Size n = rows.n;
    return (ud_state_of(given, n, n, state) || ud_state_of(given, 2 * n, n, state)) &&
           (!rows.rounding.data ||
            target_of(given["rounding"], Kind::matrix, 1, n, n, state.rounding));
}

inline bool estimates_of(Fields& given, const Rows& rows, bool smoothed, Estimates& out) {
    const Size count = rows.count, n = rows.n, p = rows.p;
    const auto table = [&](const char* name, Size columns, double*& to) {
        return target_of(given[name], Kind::matrix, 1, count, columns, to);
    };
    if (given["residual"] != Py_None && !(table("residual", p, out.residual) &&
                                          table("residual_variance", p, out.residual_variance)))
        return false;
    if (!smoothed && given["x"] == Py_None) return true;
    return table("x", n, out.x) && target_of(given["P"], Kind::matrices, count, n, n, out.P) &&
           table("y", p, out.y) && table("y_variance", p, out.y_variance) &&
           (smoothed || (table("predicted", p, out.predicted) &&
                         table("predicted_variance", p, out.predicted_variance) &&
                         target_of(given["nis"], Kind::numbers, count, 1, 1, out.nis)));
}

inline PyObject* filter_rows(PyObject*, PyObject* const* given, Py_ssize_t count) {
    if (count != 4) return bad_call("filter_rows");
    Fields given_rows(given[0]), given_state(given[1]), given_later(given[2]), given_out(given[3]);
    Rows rows{};
    UDState state{}, later{};
    Estimates out{};
    const bool smoothed = given[2] != Py_None;
    const bool fit =
        rows_of(given_rows, rows) && state_of(given_state, rows, state) &&
        (!smoothed || ud_state_of(given_later, 2 * state.columns - rows.n, state.columns, later)) &&
        estimates_of(given_out, rows, smoothed, out);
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
