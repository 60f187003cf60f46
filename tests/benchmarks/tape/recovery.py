"""Scores `ferrogate convert`, and readtape if it is on PATH, on the tape ladder.

    python -m tests.benchmarks.tape.recovery [--seeds N ...] [--mixes COUNT] [--recording R]

A block counts if it has the right index and the right bytes, and is not flagged. `--mixes` replaces
the rungs with random mixes of damage, some of them beyond what the ECC can correct.
`--recording` takes the bench ladder of that recording instead.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from ferrogate.tape.media.reel import Block, TapeMark
from tests.benchmarks.tape.bench_ladder import RECORDINGS, write_rung
from tests.benchmarks.tape.ladder import RUNGS, Damage, write_tbin
from tests.software.containers import simh

VECTORS = Path(__file__).parents[2] / "vectors" / "ladder-blocks.json"
BLOCKS = json.loads(VECTORS.read_text(encoding="utf-8"))["blocks"]
EXPECTED = [Block(bytes.fromhex(block["data"])) if block else TapeMark() for block in BLOCKS]
READTAPE = ["readtape", "-m", "-gcr", "-ips=50", "-zeros", "-correct", "-tap", "-nolabels"]
_MORE = {"pe": ["-correct"], "nrzi": ["-correct", "-deskew"]}


def readtape(recording=None, *, clean=False):
    """Its options for damage cost time, and `-deskew` fails where a track begins with no flux."""
    if recording in (None, "gcr"):
        return READTAPE
    more = [] if clean else ["-m", *_MORE[recording]]
    return ["readtape", f"-{recording}", "-ips=50", "-tap", "-nolabels", *more]


def peer_commands(recording):
    """A raw GCR signal may need `-differentiate`, or its peaks, so readtape gets the best way."""
    usual = readtape(recording)
    others = [[*usual, "-differentiate"], [word for word in usual if word != "-zeros"]]
    return [usual, *others * (recording == "gcr")] if shutil.which("readtape") else []


def random_mix(rng):
    def maybe(low, high, otherwise):
        return round(rng.uniform(low, high), 3) if rng.random() < 0.5 else otherwise

    dead, dropouts = [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (2, 0), (1, 2)][rng.integers(7)]
    return Damage(
        speed=maybe(-0.1, 0.1, 0),
        flutter=maybe(0, 0.06, 0),
        skew=maybe(0, 6, 0.5),
        peak_shift=maybe(0, 0.28, 0.05),
        jitter=maybe(0, 0.11, 0.02),
        noise=maybe(0, 0.16, 0.01),
        fade=maybe(0.15, 1, 1),
        dead=dead,
        dropouts=dropouts,
        wandering=not dead and not dropouts and rng.random() < 0.5,
    )


def score(records):
    counts = Counter()
    if list(map(type, records)) != list(map(type, EXPECTED)):
        counts["misplaced"] = 1
    for record, expected in zip(records, EXPECTED, strict=False):
        if isinstance(record, Block):
            counts["right"] += record == expected
            counts["flagged"] += not record.status.trusted
    counts["wrong"] = sum(
        isinstance(record, Block) and record.status.trusted and record not in EXPECTED
        for record in records
    )
    return counts


def measure(write, peers):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder / "rung.tbin", BLOCKS)
        command = [sys.executable, "-m", "ferrogate", "convert", "rung.tbin", "ours.tap"]
        subprocess.run(command, cwd=folder, capture_output=True, check=False)
        counts = score(list(simh.read(out)) if (out := folder / "ours.tap").exists() else [])
        for peer in peers:
            (theirs := folder / "rung.tap").unlink(missing_ok=True)
            subprocess.run([*peer, "rung"], cwd=folder, capture_output=True, check=False)
            found = set(simh.read(theirs)) if theirs.exists() else ()
            right = sum(isinstance(record, Block) and record in found for record in EXPECTED)
            counts["readtape"] = max(counts["readtape"], right)
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--mixes", type=int, default=0)
    parser.add_argument("--recording", choices=RECORDINGS)
    parser.add_argument("--no-peer", action="store_true")
    args = parser.parse_args()
    peers = [] if args.no_peer else peer_commands(args.recording)
    columns = ["right", "flagged", "wrong", "misplaced", *["readtape"] * bool(peers)]
    totals = defaultdict(Counter)

    def show(name, counts, remark=""):
        print(f"{name:<14}" + "".join(f"{counts[c]:>13}" for c in columns), remark, flush=True)

    show("", dict(zip(columns, columns, strict=True)))
    rungs = RECORDINGS[args.recording].rungs if args.recording else RUNGS
    for number, name in enumerate([f"mix-{n}" for n in range(args.mixes)] or rungs):
        for seed in args.seeds:
            rng = np.random.default_rng([seed, number])
            damage = random_mix(rng) if args.mixes else rungs[name]
            write = partial(write_tbin, damage=damage, rng=rng)
            if args.recording and not args.mixes:
                write = partial(write_rung, name=args.recording, rung=name, seed=seed)
            totals[name] += measure(write, peers)
        show(name, totals[name], damage if args.mixes else "")
    show("all", sum(totals.values(), Counter()))


if __name__ == "__main__":
    main()
