"""How many one-line changes to each core's Verilog its exported test bench catches.

Some changes alter nothing that can be seen at the ports, so no bench could catch them all.
"""

import argparse
import random
import re
import subprocess
import tempfile
from pathlib import Path

from ferrogate.jobs.export import export_core
from ferrogate_gateware.export import CORES

CHANGES = (
    (r" & ", " | "),
    (r" \| ", " & "),
    (r" \^ ", " | "),
    (r" \+ ", " - "),
    (r" - ", " + "),
    (r" == ", " != "),
    (r" != ", " == "),
    (r" >=? ", " < "),
    (r" < ", " >= "),
    (r"= [~!] ", "= "),
    (r"= (?=\S+ +\? )", "= !"),
    (r" <= ", " <= ~"),
    (r"(?<='h)[0-9a-f]+", lambda digits: f"{int(digits[0], 16) ^ 1:x}"),
)


def mutants(verilog, seed=0):
    """The changed line and the whole text of each mutant, in random order, one for each line."""
    rng, lines = random.Random(seed), verilog.split("\n")
    logic = [at for at, line in enumerate(lines) if re.match(r" +(assign |.* <= )", line)]
    for at in rng.sample(logic, len(logic)):
        if fitting := [change for change in CHANGES if re.search(change[0], lines[at])]:
            line = re.sub(*rng.choice(fitting), lines[at], count=1)
            yield line, "\n".join([*lines[:at], line, *lines[at + 1 :]])


def simulate(folder):
    """Runs the command that the manual gives. What does not compile is an error, not a failure."""
    subprocess.run("iverilog -g2012 -o sim *.*v", shell=True, cwd=folder, check=True)
    command = ["vvp", "-n", "sim"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", nargs="+", choices=CORES, default=list(CORES))
    parser.add_argument("--count", type=int, default=40, help="mutants of each core")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for core in args.cores:
        with tempfile.TemporaryDirectory() as folder:
            export_core(core, path := Path(folder, "core.v"), clock_mhz=48, testbench=True)
            assert simulate(folder).stdout == "PASS\n"
            caught = []
            chosen = mutants(path.read_text("utf-8"), args.seed)
            for _, (line, text) in zip(range(args.count), chosen, strict=False):
                path.write_text(text, "utf-8")
                caught.append("PASS" not in simulate(folder).stdout)
                if not caught[-1]:
                    print(f"    missed: {line.strip()}")
            print(f"{core}: {sum(caught)} of {len(caught)}", flush=True)


if __name__ == "__main__":
    main()
