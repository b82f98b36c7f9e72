"""Ports as QCoDeS instruments, and the base of the instruments that name them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar, NamedTuple

from qcodes.instrument import InstrumentBase
from qcodes.parameters import Parameter

from qeed_lab.device.line_maps import LineMap
from qeed_lab.device.ports import BasebandPortSettings, IqPortSettings, MarkerPortSettings
from qeed_lab.device.virtual_gates import VirtualGatesSettings
from qeed_lab.errors import InputError
from qeed_lab.instruments.configured import ConfiguredInstrument, checked_settings, sibling
from qeed_lab.instruments.parameters import R
from qeed_lab.instruments.source import Source

_SOURCE_ROLES = {"lo_frequency": "frequency", "lo_power": "power"}


class IqPort(ConfiguredInstrument[IqPortSettings]):
    """Two AWG channels, a mixer and its LO. Qubits and readout tones may share one.

    With a `source`, `lo_frequency` and `lo_power` are that instrument's: they are set on it if
    they are stated, and from then on read from it before each measurement.
    """

    settings_type = IqPortSettings

    awg: Parameter
    i_channel: Parameter
    q_channel: Parameter
    lo_frequency: Parameter
    lo_power: Parameter
    source: Parameter
    power_meter: Parameter
    max_voltage: Parameter
    mixer_gain: Parameter
    mixer_phase: Parameter
    mixer_offset_i: Parameter
    mixer_offset_q: Parameter
    invert_q: Parameter
    line_response: Parameter
    max_boost: Parameter

    def __init__(self, name: str, **settings: Any) -> None:
        stated = {key for key in _SOURCE_ROLES if settings.get(key) is not None}
        unread = {"lo_frequency": 0.0} if settings.get("source") else {}
        super().__init__(name, **{**unread, **settings})
        self._unsent, self._is_known = set(stated), "lo_frequency" in stated
        self._stated_when_made, self._stated, self._sends_at_once = frozenset(stated), stated, True
        for key in _SOURCE_ROLES:
            _rebind(self, key, partial(self._get_lo, key), partial(self._set_lo, key))

    def configure(self, **changes: Any) -> None:
        wanted, source = checked_settings(self, changes), self.lo_source
        stated = {key for key in _SOURCE_ROLES if changes.get(key) is not None}
        for key in stated if source and source.is_open else ():
            source.check(_SOURCE_ROLES[key], getattr(wanted, key))  # type: ignore[union-attr]
        self._unsent |= stated
        self._stated |= stated
        self._is_known |= "lo_frequency" in stated
        super().configure(**changes)
        if stated and source and source.is_open and self._sends_at_once:
            self.send_lo()

    @property
    def lo_source(self) -> Source | None:
        return Source(self.settings.source) if self.settings.source else None

    def send_lo(self) -> None:
        """Set on the source what was stated and is not set yet, and read it back."""
        if source := self.lo_source:
            source.prepare()
            for key in sorted(self._unsent):
                source.write(_SOURCE_ROLES[key], getattr(self.settings, key))
            self._unsent.clear()
            self.read_lo()

    def read_lo(self) -> None:
        """Take the source's values, but for those that are still to be set on it."""
        source = self.lo_source
        if source and source.is_open:
            named = (k for k, role in _SOURCE_ROLES.items() if getattr(source.names, role))
            found = {
                key: source.read(_SOURCE_ROLES[key]) for key in named if key not in self._unsent
            }
            self._settings.record, self._is_known = self.settings.changed(**found), True
            for key, value in found.items():
                self.parameters[key].cache.set(value)
        elif source and not self._is_known:
            raise InputError(
                f"{self.name}'s LO is read from {source.names.instrument}, which is not open. To "
                "compile without it, state `lo_frequency` as well."
            )

    def _left_to_source(self, stated: Iterable[str]) -> set[str]:
        return _SOURCE_ROLES.keys() - stated if self.settings.source else set()

    def _restorer(self) -> Callable[[], None]:
        source = self.lo_source
        if source is None or not source.is_open:
            source = None
        else:
            self.read_lo()
        before, unsent, stated = self.settings, set(self._unsent), set(self._stated)
        was_known, restore_record = self._is_known, super()._restorer()

        def restore() -> None:
            sent = _SOURCE_ROLES.keys() - self._unsent
            try:
                for key in sorted(sent):
                    role, value = _SOURCE_ROLES[key], getattr(before, key)
                    if source and value is not None and source.read(role) != value:
                        source.write(role, value)
                unsent.difference_update(sent if source else ())
            finally:
                self._unsent, self._stated, self._is_known = unsent, stated, was_known
                restore_record()
            if source:
                self.read_lo()

        return restore

    def _get_lo(self, key: str) -> Any:
        source = self.lo_source
        if source and source.is_open:
            self.read_lo()
        return getattr(self.settings, key) if self._is_known or not source else None

    def _set_lo(self, key: str, value: Any) -> None:
        self.configure(**{key: value})


class BasebandPort(ConfiguredInstrument[BasebandPortSettings]):
    """One AWG channel for a gate voltage, a flux line or a coupler."""

    settings_type = BasebandPortSettings

    awg: Parameter
    channel: Parameter
    idle_voltage: Parameter
    max_voltage: Parameter
    attenuation: Parameter
    bias_tee: Parameter
    compensation_voltage: Parameter
    line_response: Parameter
    max_boost: Parameter


class MarkerPort(ConfiguredInstrument[MarkerPortSettings]):
    """One marker of an AWG channel, for a trigger or a switch."""

    settings_type = MarkerPortSettings

    awg: Parameter
    channel: Parameter
    marker: Parameter


class VirtualGates(ConfiguredInstrument[VirtualGatesSettings]):
    """A linear map on BasebandPorts: virtual gates for dots, or a chip's flux crosstalk.

    Each row of `matrix` is a virtual gate, whose name then serves wherever a BasebandPort's does.
    """

    settings_type = VirtualGatesSettings

    matrix: Parameter

    def _stand_in(self, gate: str) -> BasebandPortSettings:
        ports = {name: sibling(name, f"a port of {self.name}") for name in self.settings.ports}
        for name in (name for name, port in ports.items() if not isinstance(port, BasebandPort)):
            raise InputError(f"{self.name} names {name}, which is no BasebandPort. Name one.")
        lines = {name: port.settings for name, port in ports.items()}
        return LineMap.of(lines, self.settings, next(iter(lines.values())).awg).stand_in(gate)


AnyPort = IqPort | BasebandPort | MarkerPort | VirtualGates


@contextmanager
def sources_untouched(ports: Iterable[AnyPort]) -> Iterator[None]:
    """An LO that is set in the block waits, as a stated one does, until the station plays."""
    held = [port for port in ports if isinstance(port, IqPort)]
    for port in held:
        port._sends_at_once = False
    try:
        yield
    finally:
        for port in held:
            port._sends_at_once = True


class PortUse(NamedTuple):
    """The type of port that a key may name, and by our key, the port's keys that then hold."""

    kind: type[AnyPort]
    keys: Mapping[str, str]
    stand_ins: Mapping[str, Any] = {}
    """For those of our keys that have no default."""


class PortUser(ConfiguredInstrument[R]):
    """Where it names a port, the keys of that line are the port's, to get and to set."""

    port_uses: ClassVar[Mapping[str, PortUse]]

    def __init__(self, name: str, **settings: Any) -> None:
        for key, use in self.port_uses.items():
            if settings.get(key) is None:
                continue
            for own in use.keys.keys() & settings.keys():
                raise InputError(f"`{own}` belongs to the port {settings[key]}. Move it there.")
            settings = {**use.stand_ins, **settings}
        super().__init__(name, **settings)
        for use in self.port_uses.values():
            for own in use.keys:
                _rebind(self, own, partial(self._get_shared, own), partial(self._set_shared, own))

    @property
    def settings(self) -> R:
        """All the settings as they are now, its ports' included, as one immutable value."""
        shared = {
            own: _at_sample(port.settings, key) for own, (port, key) in self._shared().items()
        }
        shared |= self._of_gates()
        return super().settings.model_copy(update=shared) if shared else super().settings

    def configure(self, **changes: Any) -> None:
        for own in changes.keys() & self._of_gates().keys():
            raise InputError(
                f"{self.name} plays on a virtual gate, whose `{own}` follows from the ports of "
                "its map. Set it on those."
            )
        checked_settings(self, changes)
        shared, by_port = self._shared(), dict[AnyPort, dict[str, Any]]()
        for own in changes.keys() & shared.keys():
            port, key = shared[own]
            by_port.setdefault(port, {})[key] = changes[own]
        for port, values in by_port.items():
            port.configure(**values)
        super().configure(**changes)

    def snapshot_base(
        self, update: bool | None = False, params_to_skip_update: Sequence[str] | None = None
    ) -> dict[Any, Any]:
        """QCoDeS takes one as soon as we are loaded, which may be before our ports are."""
        try:
            shared, of_gates = self._shared(), self._of_gates()
        except InputError:  # raised again at our first use, if the port is still missing
            return super().snapshot_base(False, params_to_skip_update)
        for own, value in of_gates.items():
            self.parameters[own].cache.set(value)
        for own, (port, key) in shared.items():
            self.parameters[own].cache.set(port.parameters[key].cache.get(get_if_invalid=False))
        return super().snapshot_base(update, params_to_skip_update)

    def _shared(self) -> dict[str, tuple[AnyPort, str]]:
        shared: dict[str, tuple[AnyPort, str]] = {}
        for key, use in self.port_uses.items():
            if (name := getattr(self._settings.record, key)) and not _map_with(name, use):
                port = sibling(name, f"{self.name}'s {key}")
                if not isinstance(port, use.kind):
                    raise InputError(
                        f"{self.name}'s {key} is {name}, which is no {use.kind.__name__}. Name one."
                    )
                shared |= {own: (port, theirs) for own, theirs in use.keys.items()}
        return shared

    def _of_gates(self) -> dict[str, Any]:
        """The values of those of our keys whose line is a virtual gate."""
        values: dict[str, Any] = {}
        for key, use in self.port_uses.items():
            if (name := getattr(self._settings.record, key)) and (gates := _map_with(name, use)):
                gate = gates._stand_in(name)
                values |= {own: getattr(gate, theirs) for own, theirs in use.keys.items()}
        return values

    def _get_shared(self, own: str) -> Any:
        port, key = self._shared().get(own, (None, own))
        if port:
            return port.parameters[key]()
        return self._of_gates().get(own, getattr(self._settings.record, own))

    def _set_shared(self, own: str, value: Any) -> None:
        self.configure(**{own: value})


def _map_with(gate: str, use: PortUse) -> VirtualGates | None:
    maps = VirtualGates.instances() if use.kind is BasebandPort else ()
    return next((each for each in maps if gate in each.settings.matrix), None)


def _at_sample(port: Any, key: str) -> Any:
    """A coupler's curve is in volts at the sample, so its limit must be too."""
    if key == "max_voltage" and isinstance(port, BasebandPortSettings):
        return port.max_voltage * port.gain
    return getattr(port, key)


def _rebind(
    instrument: InstrumentBase, name: str, get: Callable[[], Any], set: Callable[[Any], None]
) -> None:
    old: Any = instrument.parameters[name]
    instrument.remove_parameter(name)
    about = {"label": old.label, "unit": old.unit, "vals": old.vals}
    field = instrument.settings_type.model_fields[name]
    instrument.add_parameter(name, get_cmd=get, set_cmd=set, docstring=field.description, **about)
