"""Learned models of the plants, behind one interface: fit, predict, simulate, save, load. Only fitting needs torch."""

from battgym.surrogates.model import Surrogate
from battgym.surrogates.networks import Arx, NarmaL2, Narx, ThermalNetwork
from battgym.surrogates.shipped import list_surrogates, load_surrogate
from battgym.surrogates.sindy import Sindy
from battgym.surrogates.traces import collect, from_log

__all__ = [
    "Arx",
    "NarmaL2",
    "Narx",
    "Sindy",
    "Surrogate",
    "ThermalNetwork",
    "collect",
    "from_log",
    "list_surrogates",
    "load_surrogate",
]
