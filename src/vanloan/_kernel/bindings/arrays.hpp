// NumPy arrays, as the arithmetic sees them. Whatever is not exactly right is declined.
#pragma once

#include "python.hpp"  // before NumPy's headers, which would include Python.h as it is

#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <numpy/arrayobject.h>

#include "../interface.hpp"

namespace vanloan {

constexpr Size MOST_STATES = 128;  // beyond, BLAS is quicker

inline PyObject* bad_call(const char* function) {
    return PyErr_Format(PyExc_TypeError, "%s: expected float64 arrays that fit together.",
                        function);
}

struct View {
    Size count = 1, rows = 1, columns = 1;
    Strided values{};
};

enum class Kind { matrix, matrices, numbers };

// Read a plain array of native float64. A subclass may have a mask or units, and is declined.
inline bool view_of(PyObject* object, Kind kind, View& view) {
    if (!PyArray_CheckExact(object)) return false;
    auto* const array = reinterpret_cast<PyArrayObject*>(object);
    const int axes = kind == Kind::numbers ? 1 : kind == Kind::matrix ? 2 : 3;
    if (PyArray_TYPE(array) != NPY_DOUBLE || !PyArray_ISNOTSWAPPED(array) ||
        PyArray_NDIM(array) != axes)
        return false;
    const npy_intp *shape = PyArray_DIMS(array), *strides = PyArray_STRIDES(array);
    view = View{};
    view.values.data = PyArray_BYTES(array);
    if (kind != Kind::matrix) {
        view.count = shape[0];
        view.values.item = strides[0];
    }
    if (kind != Kind::numbers) {
        view.rows = shape[axes - 2];
        view.values.row = strides[axes - 2];
        view.columns = shape[axes - 1];
        view.values.column = strides[axes - 1];
    }
    return true;
}

// Read a matrix, or a vector as one column.
inline bool columns_of(PyObject* object, View& view) {
    if (view_of(object, Kind::matrix, view)) return true;
    if (!view_of(object, Kind::numbers, view)) return false;
    view = {1, view.count, 1, {view.values.data, 0, view.values.item, 0}};
    return true;
}

// Read an array that the arithmetic may write, of exactly this shape.
inline bool target_of(PyObject* object, Kind kind, Size count, Size rows, Size columns,
                      double*& target) {
    View view;
    if (!view_of(object, kind, view) || view.count != count || view.rows != rows ||
        view.columns != columns)
        return false;
    auto* const array = reinterpret_cast<PyArrayObject*>(object);
    target = static_cast<double*>(PyArray_DATA(array));
    return PyArray_ISCARRAY(array);
}

// Return a new tuple of Ad, Bd and Qd, with or without the batch axis, and point `results` at them.
inline PyObject* new_results(const Stack& stack, bool batch, Results& results) {
    PyObject* const tuple = PyTuple_New(3);
    if (!tuple) return nullptr;
    double** const targets[] = {&results.Ad, &results.Bd, &results.Qd};
    for (int i = 0; i < 3; ++i) {
        npy_intp shape[] = {stack.count, stack.n, i == 1 ? stack.m : stack.n};
        PyObject* const array =
            PyArray_SimpleNew(batch ? 3 : 2, batch ? shape : shape + 1, NPY_DOUBLE);
        if (!array || PyTuple_SetItem(tuple, i, array) < 0) {
            Py_DECREF(tuple);
            return nullptr;
        }
        *targets[i] = static_cast<double*>(PyArray_DATA(reinterpret_cast<PyArrayObject*>(array)));
    }
    return tuple;
}

}  // namespace vanloan
