"""Device models, propagators and fidelity."""

from typing import TYPE_CHECKING

from qeed_lab.lazy import exports

if TYPE_CHECKING:
    from qeed_lab.dynamics.devices import Transmon as Transmon, TwoLevel as TwoLevel
    from qeed_lab.dynamics.pairs import DoubleDot as DoubleDot, TransmonPair as TransmonPair

__getattr__, __dir__, __all__ = exports(__name__, __file__)
