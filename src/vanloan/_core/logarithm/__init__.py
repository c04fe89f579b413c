"""From one discrete step back to the continuous model."""

from .recovery import Recovered, recover

__all__ = ["Recovered", "recover"]
