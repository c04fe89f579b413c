// The matrices that one run of the method works on.
#pragma once

#include <cstdlib>

#include "product.hpp"

namespace vanloan::INSTRUCTION_SET {

constexpr int BLOCK = 5;          // powers per Paterson-Stockmeyer block
constexpr int TERMS = 4 * BLOCK;  // of the series: 1 / 20! is below rounding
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
    bool ready(const Stack& stack, Progress& given) {
        if (buffer.data()) return true;
        n = stack.n, m = stack.m, r = stack.r, stride = padded<T>(n), square = n * stride;
        progress = &given;
        // The series needs the most: its powers and blocks, terms, moments, and a copy of B.
        const Size scratch_rows = (BLOCK + 2 + TERMS / BLOCK) * n + (TERMS + MOMENTS) * r + m;
        if (!buffer.allocate(((n + m + r) + (2 * n + m) + scratch_rows) * stride)) return false;
        A = buffer.data(), B = A + square, G = B + m * stride;
        E = G + r * stride, Bd = E + square, Qd = Bd + m * stride;
        scratch = Qd + square;
        std::memset(A, 0, (E - A) * sizeof(T));
        return true;
    }

    T& diagonal(T* matrix, Size i) const { return matrix[i * (stride + 1)]; }

    // product = left right, where `left` has these rows and `right` is n by n.
    void times(T* product, const T* left, const T* right, Size rows,
               Write write = Write::replace) const {
        if (progress->stopped) return forget(product, rows);
        multiply(product, Left<T>{left, stride, 1}, right, rows, n, stride, write);
        count_work(rows);
    }

    // product = left' right, where both have these rows.
    void transposed_times(T* product, const T* left, const T* right, Size rows,
                          Write write = Write::replace) const {
        if (progress->stopped) return forget(product, n);
        multiply(product, Left<T>{left, 1, stride}, right, n, rows, stride, write);
        count_work(rows);
    }

    void count_work(Size rows) const {
        constexpr int COST = Number<T>::EXTENDED ? 16 : MODELS<T>;  // of one multiplication
        constexpr int OVERHEAD = 256;                               // of one product
        spend(*progress, static_cast<double>(COST * (rows * square + OVERHEAD)));
    }

    void forget(T* matrix, Size rows) const { std::memset(matrix, 0, rows * stride * sizeof(T)); }
};

}  // namespace vanloan::INSTRUCTION_SET
