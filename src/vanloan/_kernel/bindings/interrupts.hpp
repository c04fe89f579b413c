// Letting other threads and Ctrl-C in while the arithmetic runs.
#pragma once

#include "arrays.hpp"

namespace vanloan {

// In multiplications. A call of some microseconds keeps the GIL: getting it back could take longer.
constexpr double BEFORE_RELEASING_THE_GIL = 4e5;
constexpr double BETWEEN_INTERRUPTS = 1e8;  // from 10 ms on large models to 100 ms on tiny ones

struct Pauses : Progress {
    PyThreadState* released;
    const char* stop;  // set by another thread. A call that has it does not look for signals.
};

inline void pause(Progress& progress) {
    auto& pauses = static_cast<Pauses&>(progress);
    pauses.budget = BETWEEN_INTERRUPTS;
    if (pauses.stop && __atomic_load_n(pauses.stop, __ATOMIC_RELAXED)) pauses.stopped = true;
    if (pauses.stopped) return;
    if (pauses.released) {
        if (pauses.stop) return;
        PyEval_RestoreThread(pauses.released);
        pauses.stopped = PyErr_CheckSignals() < 0;
    }
    pauses.released = PyEval_SaveThread();
}

// Read the byte that another thread sets, or None.
inline bool stop_of(PyObject* object, const char*& stop) {
    if (object == Py_None) return true;
    if (!PyByteArray_Check(object) || PyByteArray_Size(object) != 1) return false;
    stop = PyByteArray_AsString(object);
    return true;
}

// Call work(progress), which says whether it had memory. Return false, with an exception set, if it
// had none or was interrupted.
template <class Work>
bool with_pauses(Work work, const char* stop = nullptr) {
    Pauses pauses{{BEFORE_RELEASING_THE_GIL, false, pause}, nullptr, stop};
    const bool had_memory = work(pauses);
    if (pauses.released) PyEval_RestoreThread(pauses.released);
    if (!pauses.stopped && had_memory) return true;
    if (PyErr_Occurred()) return false;
    if (pauses.stopped) PyErr_SetString(PyExc_InterruptedError, "The batch was stopped.");
    else PyErr_NoMemory();
    return false;
}

inline bool solve_with_pauses(const Arithmetic& arithmetic, const Stack& stack,
                              const Results& results, Noise noise, const char* stop = nullptr) {
    return with_pauses(
        [&](Progress& progress) { return arithmetic.solve(stack, results, noise, progress); },
        stop);
}

}  // namespace vanloan
