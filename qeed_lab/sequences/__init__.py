"""What a user writes: steps, sweeps and circuits."""

from typing import TYPE_CHECKING

from qeed_lab.lazy import exports

if TYPE_CHECKING:
    from qeed_lab.compiler.program import (
        AwgLimits as AwgLimits,
        Compiled as Compiled,
        Program as Program,
        Programs as Programs,
    )
    from qeed_lab.sequences.sequence import Sequence as Sequence, load_sequence as load_sequence

__getattr__, __dir__, __all__ = exports(__name__, __file__)
