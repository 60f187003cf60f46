from amaranth.hdl import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ferrogate.sim.harness import Harness


class Accumulator(wiring.Component):
    step: In(8)
    wide: In(40)
    total: Out(30)
    top: Out(8)
    odd: Out(1)

    def elaborate(self, platform):
        m = Module()
        m.d.sync += self.total.eq(self.total + self.step)
        m.d.comb += [self.top.eq(self.wide[32:]), self.odd.eq(self.total[0])]
        return m


def test_plays_and_records_edges_at_their_cycles():
    harness = Harness(Accumulator())
    harness.schedule("step", [10, 12], [4, 0])
    harness.set("wide", 0xAB_0000_0001)
    assert not harness.run(100, watch=["odd"])
    cycles, values = harness.changes("total")
    assert (cycles.tolist(), values.tolist()) == ([11, 12], [4, 8])
    assert harness.get("top") == 0xAB


def test_stops_just_past_a_watched_change_and_keeps_the_rest_of_the_schedule():
    harness = Harness(Accumulator())
    harness.schedule("step", [5, 6, 50, 51], [1, 0, 2, 0])
    assert harness.run(100, watch=["odd"])
    assert harness.cycle == 7
    harness.run(100)
    assert harness.get("total") == 3


def test_records_more_edges_than_one_batch_holds():
    harness = Harness(Accumulator())
    harness.set("step", 1)
    harness.run(200_000)
    assert harness.changes("total")[1].tolist() == list(range(1, 200_000))
