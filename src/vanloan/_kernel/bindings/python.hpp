// Python's headers, such that a library built with any of them is right on 3.11 and later.
// Include this file, and never Python.h itself.
#pragma once

#define Py_LIMITED_API 0x030B0000
#include <Python.h>

// From 3.12 on the singletons are immortal, and these macros return them without a new reference,
// whatever Py_LIMITED_API says. In 3.11 each call would then take one away, until the interpreter
// frees None and aborts. Py_RETURN_RICHCOMPARE is made of these, so it is mended with them.
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#undef Py_RETURN_FALSE
#undef Py_RETURN_NOTIMPLEMENTED
#define Py_RETURN_NONE return Py_NewRef(Py_None)
#define Py_RETURN_TRUE return Py_NewRef(Py_True)
#define Py_RETURN_FALSE return Py_NewRef(Py_False)
#define Py_RETURN_NOTIMPLEMENTED return Py_NewRef(Py_NotImplemented)
