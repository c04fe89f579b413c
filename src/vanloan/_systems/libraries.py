"""The libraries whose systems are taken and returned.

To add one, write a file like ``scipy_signal.py`` with these three functions, and list it below.

    owns(system)              whether the object is that library's; this must not import it
    read(argument, system)    its `Plant`, whose ``library`` is the key below
    build(system)             the library's own system, from a `LabelledSystem`
"""

from types import ModuleType

from . import python_control, scipy_signal

LIBRARIES = {"control": python_control, "scipy": scipy_signal}


def library_of(system: object) -> ModuleType | None:
    return next((library for library in LIBRARIES.values() if library.owns(system)), None)
