"""Installed as ``sitecustomize`` in the Python under wine, where asyncio can otherwise hang.

A thread wakes an event loop by sending a byte on a non-blocking socket. Wine 8 often refuses that
send when other threads send too. asyncio takes the refusal to mean that a byte is already waiting,
so the loop may sleep for ever, and zarr with it. Wine does not refuse a blocking send.
"""

from asyncio.proactor_events import BaseProactorEventLoop

make_self_pipe = BaseProactorEventLoop._make_self_pipe


def make_blocking_self_pipe(loop):
    make_self_pipe(loop)
    loop._csock.setblocking(True)


BaseProactorEventLoop._make_self_pipe = make_blocking_self_pipe
