"""Rooms drawn by number, as scenarios. Each has a path of 5 dB or more, both ways, from every station to the access point."""
import cmath
import csv
import math
import os
import random
import sys
from functools import cache

MEASURED = "FAIRMAC_MEASURED_LINKS"


def placed(points, snr_db):
    stations = [{"name": f"s{i}", "x": round(p.real, 4), "y": round(p.imag, 4)} for i, p in enumerate(points, 1)]
    return {"phy": "ofdm", "snr_db": snr_db, "path_loss_exponent": 3.5, "stations": stations}


def disc(rng, count, rim_db):
    return placed([cmath.rect(math.sqrt(rng.uniform(0.01, 1)), rng.uniform(0, math.tau)) for _ in range(count)], rim_db)


def office(rng):
    """The rim is at the end of the access point's range."""
    return disc(rng, rng.randint(4, 18), rng.choice([5, 6, 8]))


def house(rng):
    """Every station has a fair link of its own."""
    return disc(rng, rng.randint(2, 8), rng.randint(12, 20))


def crowd(rng):
    return disc(rng, rng.randint(40, 64), 6)


def farm(rng):
    """Stations strung outward, each 10 to 17 dB from an earlier node, so that the last are three or four hops away."""
    count, points = rng.randint(5, 10), [0j]
    while len(points) <= count:
        point = rng.choice(points[-3:]) + cmath.rect(rng.uniform(0.44, 0.7), rng.uniform(-1.3, 1.3))
        if abs(point) < 2.1 and min(abs(point - other) for other in points) > 0.15:
            points.append(point)
        elif rng.random() < 0.05:
            points = [0j]
    return placed(points[1:], 4.5)


@cache
def measured_links(noise):
    path = os.environ.get(MEASURED) or sys.exit(f"measured rooms need a table of links: name it in {MEASURED} (see README.md)")
    rows = csv.DictReader((line for line in open(path) if line[0] != "#"), delimiter="\t")
    return {(row["sender"], row["receiver"]): int(row["snr_db"]) for row in rows if int(row["noise"]) == noise}


def measured(rng):
    """Links between real cards, which differ in their two directions."""
    snr, count = measured_links(rng.choice([-10, -15])), rng.randint(5, 12)
    while True:
        nodes = rng.sample(sorted({a for a, _ in snr}), count + 1)
        reached = {nodes[0]}
        for _ in range(3):
            reached |= {b for a in reached for b in nodes if min(snr.get((a, b), 0), snr.get((b, a), 0)) >= 5}
        if len(reached) == len(nodes):
            names = dict(zip(nodes, ["ap", *(f"s{i}" for i in range(1, count + 1))]))
            return {"phy": "ofdm", "stations": [{"name": names[node]} for node in nodes[1:]],
                    "links": {names[a]: {names[b]: snr[a, b] for b in nodes if (a, b) in snr} for a in nodes}}


def draw(name):
    """The room named KIND:NUMBER, such as farm:17."""
    kinds = {kind.__name__: kind for kind in (office, measured, house, farm, crowd)}
    return kinds[name.split(":")[0]](random.Random(name))
