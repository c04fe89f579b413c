// Models into a workspace, and results out of it.
#pragma once

#include "workspace.hpp"

namespace vanloan::INSTRUCTION_SET {

// Where the results of one item go. One that is null is not wanted.
struct Step {
    double *Ad, *Bd, *Qd;
};

inline Step step_of(const Results& results, const Stack& stack, Size item) {
    const auto at = [item](double* all, Size size) { return all ? all + item * size : nullptr; };
    const Size square = stack.n * stack.n;
    return {at(results.Ad, square), at(results.Bd, stack.n * stack.m), at(results.Qd, square)};
}

inline double entry(const Strided& matrix, Size item, Size row = 0, Size column = 0) {
    return load<double>(matrix.data + item * matrix.item + row * matrix.row +
                        column * matrix.column);
}

// Copy the transpose of each item's matrix, which has n rows and these columns.
template <class T>
void load_transposed(const Workspace<T>& w, T* to, Strided from, Size columns, const Size* items) {
    const Size n = w.n, stride = w.stride;
    const bool shared = MODELS<T> == 1 || from.item == 0;
    const char* starts[MODELS<T>];
    for (int k = 0; k < MODELS<T>; ++k) starts[k] = from.data + items[k] * from.item;
    for (Size j = 0; j < columns; ++j, to += stride) {
        Size offset = j * from.column;
#pragma GCC unroll 4
        for (Size i = 0; i < n; ++i, offset += from.row) {
            auto values = broadcast<RealOf<T>>(load<double>(starts[0] + offset));
#pragma GCC unroll 8
            for (int k = 1; k < MODELS<T> && !shared; ++k)
                set_lane(values, k, load<double>(starts[k] + offset));
            to[i] = Number<T>::from(values);
        }
    }
}

// `items` has an entry for each of the workspace's models.
template <class T>
void load_models(const Workspace<T>& w, const Stack& stack, const Size* items) {
    load_transposed(w, w.A, stack.A, w.n, items);
    load_transposed(w, w.B, stack.B, w.m, items);
    load_transposed(w, w.G, stack.G, w.r, items);
}

// Write one model's matrix, of n rows and these columns, from its transpose.
template <class T>
void store_transposed(const Workspace<T>& w, double* to, const T* from, Size columns, int model) {
    if (!to) return;
    // The double at this place in each number is the lane of the model, or the high part.
    const char* column = reinterpret_cast<const char*>(from) + model * sizeof(double);
    const Size n = w.n, down = w.stride * sizeof(T);
    for (Size i = 0; i < n; ++i, column += sizeof(T), to += columns) {
        const char* place = column;
        Size j = 0;
        for (; j + 2 <= columns; j += 2, place += 2 * down) {
            const double pair[] = {load<double>(place), load<double>(place + down)};
            std::memcpy(to + j, pair, sizeof pair);
        }
        if (j < columns) to[j] = load<double>(place);
    }
}

template <class T>
void store_step(const Workspace<T>& w, Step step, int model = 0) {
    store_transposed(w, step.Ad, w.E, w.n, model);
    store_transposed(w, step.Bd, w.Bd, w.m, model);
    store_transposed(w, step.Qd, w.Qd, w.n, model);
}

}  // namespace vanloan::INSTRUCTION_SET
