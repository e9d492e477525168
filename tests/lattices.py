"""Random lattices in Kaldi's text form, and their paths by enumeration."""

import random
from collections import defaultdict

WORDS = "<eps> 0\na 1\nb 2\nc 3\nd 4\n#0 5\n"


def random_lattice(seed, raw=False, states=7):
    """State numbers are shuffled, and some arcs have no word."""
    rng = random.Random(seed)
    names, lines = rng.sample(range(50), states), []

    def weight():
        costs = f"{rng.uniform(-1, 3):.4f},{rng.uniform(0, 30):.4f}"
        return costs if raw else costs + "," + "_".join(rng.choices("123", k=rng.randint(0, 3)))

    for state in range(states - 1):
        for target in [state + 1, *rng.choices(range(state + 1, states), k=rng.randint(0, 2))]:
            labels = [rng.randint(0, 3)] * raw + [rng.choice([0, 0, 1, 2] if raw else range(5))]
            lines.append(" ".join(map(str, [names[state], names[target], *labels, weight()])))
    lines += [f"{names[state]} {weight()}" for state in {states - 1, rng.randrange(1, states)}]
    return f"utt{seed} \n" + "\n".join(lines) + "\n\n"


def paths(entry):
    """(words, frames, graph cost, acoustic cost) for every path of one text entry, sorted."""
    lines, leaving = [line.split() for line in entry.strip().splitlines()[1:]], defaultdict(list)
    for source, *fields, weight in lines:
        graph, acoustic, *rest = weight.split(",")
        frames = rest[0].split("_") if rest else fields[1:2]
        words = ["", *"abcd"][int(fields[-1])] if fields else ""
        step = words, tuple(f for f in frames if f not in ("", "0")), float(graph), float(acoustic)
        leaving[source].append((fields[0] if fields else None, step))

    def walk(state):
        for target, step in leaving[state]:
            for rest in walk(target) if target else [("", (), 0, 0)]:
                yield tuple(a + b for a, b in zip(step, rest, strict=True))

    return sorted(walk(lines[0][0]), key=lambda path: (path[0], path[1], path[3]))


def arc_paths(lattice, state=0):
    """The positions in `lattice.arcs` of the arcs of every path."""
    for arc in (lattice.arcs["source"] == state).nonzero()[0].tolist():
        target = lattice.arcs["target"][arc]
        for rest in [[]] if target < 0 else arc_paths(lattice, target):
            yield [arc, *rest]
