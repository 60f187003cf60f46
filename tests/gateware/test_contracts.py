# amaranth: UnusedElaboratable=no
"""Every component's docstring lists its real members, and says what happens on a stall."""

import importlib
import inspect
import pkgutil
import re

import pytest
from amaranth.lib import stream, wiring

import ferrogate_boards
import ferrogate_gateware
from ferrogate_gateware.floppy.controller import FloppyController
from ferrogate_gateware.protocol.tape import PertecSettings
from ferrogate_gateware.standards.iso5652 import ECC
from ferrogate_gateware.tape.payloads import Recording

CLOCK = {"clock_frequency": 48_000_000}
CONTROLLER = CLOCK | {"buffer_size": 64, "can_write": False}

# A value for each constructor argument that has no default, by the argument's name.
ARGUMENTS = CONTROLLER | {
    "baud_rate": 12_000_000,
    "flow_control": True,
    "code": ECC,
    "controller": FloppyController(**CONTROLLER),
    "depth": 512,
    "has_probe": True,
    "identity": {},
    "layout": PertecSettings,
    "link_rate": 1_000_000,
    "pins": wiring.Signature({}),
    "rate_width": 14,
    "recordings": list(Recording),
    "reply_buffer_size": 512,
    "settings": PertecSettings,
    "unit": 100,
    "width": 20,
}

ENTRY = re.compile(
    r"(?P<names>\w+(?:, \w+)*) : (?P<flow>in|out), "
    r"(?P<kind>strobe or level|strobe|level|stream|interface)\n(?:    \S.*\n)+"
)


def classes():
    for package in ferrogate_gateware, ferrogate_boards:
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for _, kind in inspect.getmembers(importlib.import_module(found.name), inspect.isclass):
                is_ours = kind.__module__ == found.name
                if is_ours and issubclass(kind, wiring.Component | wiring.Signature):
                    yield kind


each_class = pytest.mark.parametrize(
    "kind", list(classes()), ids=lambda kind: f"{kind.__module__.split('.', 1)[1]}.{kind.__name__}"
)


def members_of(kind):
    parameters = inspect.signature(kind).parameters
    needed = [name for name in parameters if name in ARGUMENTS]
    instance = kind(**{name: ARGUMENTS[name] for name in needed})
    return getattr(instance, "signature", instance).members


def describe(member):
    """A member's direction, and whether it is a stream, another interface or a plain port."""
    flow = member.flow.name.lower()
    if member.is_port:
        return flow, "port"
    return flow, "stream" if isinstance(member.signature, stream.Signature) else "interface"


def own_docstring(kind):
    return inspect.cleandoc(kind.__doc__ or "") + "\n"


def listed(kind):
    """The same of each member in the Members section, and in that of a base that is named."""
    text, base = own_docstring(kind), kind.__base__
    inherited = listed(base) if f"members are those of `{base.__name__}`" in text else {}
    _, heading, section = text.partition("\nMembers\n-------\n")
    assert heading or inherited, "the docstring has no Members section"
    assert not ENTRY.sub("", section), "each entry needs a direction, a kind and a description"
    return inherited | {
        name: (entry["flow"], entry["kind"] if entry["kind"] in ("stream", "interface") else "port")
        for entry in ENTRY.finditer(section)
        for name in entry["names"].split(", ")
    }


def test_private_components_signatures_and_both_packages_are_found():
    assert {"_EdgeCatcher", "CommandSignature", "UsbBridge"} <= {k.__name__ for k in classes()}


@each_class
def test_each_member_is_listed_with_its_direction_and_kind(kind):
    assert listed(kind) == {name: describe(member) for name, member in members_of(kind).items()}


@each_class
def test_it_says_what_happens_on_a_stall(kind):
    assert re.search(r"\bstall", own_docstring(kind))
