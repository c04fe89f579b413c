// The matrices that one run of the method works on, and the way into and out of them.
#pragma once

#include <cstdlib>

#include "product.hpp"

namespace vanloan::INSTRUCTION_SET {

constexpr int BLOCK = 5;                 // powers per Paterson-Stockmeyer block
constexpr int SERIES_TERMS = 4 * BLOCK;  // 1 / 20! is below rounding
constexpr int MOMENTS = 2 * BLOCK;

// Owned memory that starts on a cache line, and is not initialized.
template <class T>
class Buffer {
  public:
    Buffer() = default;
    Buffer(const Buffer&) = delete;
    Buffer& operator=(const Buffer&) = delete;
    ~Buffer() { std::free(memory); }

    bool allocate(Size count) {
        std::free(memory);
        memory = std::malloc(count * sizeof(T) + CACHE_LINE);
        return memory != nullptr;
    }
    T* data() const {
        if (!memory) return nullptr;
        const auto address = reinterpret_cast<std::uintptr_t>(memory);
        return reinterpret_cast<T*>(static_cast<char*>(memory) + -address % CACHE_LINE);
    }
    // Hand the memory over, to be given to std::free.
    void* release() {
        void* const released = memory;
        memory = nullptr;
        return released;
    }

  private:
    static constexpr std::uintptr_t CACHE_LINE = 64;
    void* memory = nullptr;
};

inline void spend(Progress& progress, double multiplications) {
    if ((progress.budget -= multiplications) < 0) progress.pause(progress);
}

// Every matrix is held transposed, so that all have n columns, padded to `stride`, and those that
// meet the same right factor can be stacked and multiplied at once.
template <class T>
struct Workspace {
    Size n = 0, m = 0, r = 0, stride = 0;
    Size square = 0;  // the entries of an n by n matrix
    T *A, *B, *G;     // the model, stacked
    T *E, *Bd, *Qd;   // the results, stacked. E is Ad - I until the doublings end, and then Ad.
    T* scratch;       // laid out anew by each stage
    Progress* progress;
    Buffer<T> buffer;

    // Allocate on first use, and return whether there is memory.
    bool ready(const Stack& stack, Progress& of_call) {
        if (buffer.data()) return true;
        n = stack.n;
        m = stack.m;
        r = stack.r;
        stride = padded<T>(n);
        square = n * stride;
        progress = &of_call;
        // The series needs the most: its powers and blocks, terms, moments, and a copy of B.
        const Size scratch_rows =
            (BLOCK + 2 + SERIES_TERMS / BLOCK) * n + (SERIES_TERMS + MOMENTS) * r + m;
        if (!buffer.allocate(((n + m + r) + (2 * n + m) + scratch_rows) * stride)) return false;
        A = buffer.data();
        B = A + square;
        G = B + m * stride;
        E = G + r * stride;
        Bd = E + square;
        Qd = Bd + m * stride;
        scratch = Qd + square;
        std::memset(A, 0, (E - A) * sizeof(T));
        return true;
    }

    T& diagonal(T* matrix, Size i) const { return matrix[i * (stride + 1)]; }

    // product = left right, where `left` has these rows and `right` is n by n.
    void times(T* product, const T* left, const T* right, Size rows,
               Write write = Write::replace) const {
        if (progress->stopped) return clear(product, rows);
        multiply(product, Left<T>{left, stride, 1}, right, rows, n, stride, write);
        count_work(rows);
    }

    // product = left' right, where both have these rows.
    void transposed_times(T* product, const T* left, const T* right, Size rows,
                          Write write = Write::replace) const {
        if (progress->stopped) return clear(product, n);
        multiply(product, Left<T>{left, 1, stride}, right, n, rows, stride, write);
        count_work(rows);
    }

    void count_work(Size rows) const {
        constexpr int COST = Number<T>::EXTENDED ? 16 : MODELS<T>;  // of one multiplication
        constexpr int OVERHEAD = 256;                               // of one product
        spend(*progress, static_cast<double>(COST * (rows * square + OVERHEAD)));
    }

    void clear(T* matrix, Size rows) const { std::memset(matrix, 0, rows * stride * sizeof(T)); }
};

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
