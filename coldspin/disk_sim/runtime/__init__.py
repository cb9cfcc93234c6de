"""Clocks, threads and retry delays, which a simulation replaces with its own."""

from coldspin.disk_sim.runtime._backoff import Backoff
from coldspin.disk_sim.runtime._clock import Clock, ScaledClock, VirtualClock
from coldspin.disk_sim.runtime._threads import Lock, SystemThreads, Threads

__all__ = ["Backoff", "Clock", "Lock", "ScaledClock", "SystemThreads", "Threads", "VirtualClock"]
