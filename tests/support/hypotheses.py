"""Small random networks with every awkward feature, for property tests."""

from hypothesis import strategies as st

from support.networks import REFERENCES, network, signal, street

CYCLE_S = 40


@st.composite
def signals(draw, name, plain):
    offset_s, reference = draw(st.integers(0, CYCLE_S // 2 - 1)), draw(st.sampled_from(REFERENCES))
    if not plain and draw(st.integers(0, 5)) == 0:
        return signal(name, draw(st.integers(8, 12)), CYCLE_S // 2, offset_s=offset_s, reference=reference) | {
            "cycle_s": CYCLE_S // 2
        }
    lefts_s = [draw(st.sampled_from([0, 0, 5, 7.5])) for _ in range(2)]
    found = signal(name, draw(st.sampled_from([16, 18.4, 22, 27])), CYCLE_S, (*lefts_s, 0, 0), offset_s, reference)
    pin = None if plain else draw(st.sampled_from([None, None, None, "locked", "offset", "rings"]))
    if pin == "locked":
        found |= {"locked": True, "offset_s": offset_s + draw(st.sampled_from([0, 0.5]))}
    elif pin == "offset":
        found["pinned_offset_s"] = draw(st.integers(0, CYCLE_S - 1))
    elif pin == "rings":
        found["pinned_rings"] = [[group[::-1] for group in ring] for ring in found["rings"]]
    return found


@st.composite
def streets(draw, name, names, phases, by_name, plain):
    distances_m = [draw(st.integers(30, 600)) for _ in names[1:]]
    weights = [draw(st.sampled_from([0.5, 1, 1, 2])) for _ in range(2)]
    found = street(name, names, distances_m, phases=phases[: draw(st.sampled_from([1, 2, 2]))], weights=weights)
    for index, each in enumerate(names if not plain else ()):
        if draw(st.integers(0, 4)) == 0:  # the movement is served by several phases
            served = st.sets(st.sampled_from(sorted(map(int, by_name[each]["phases"]))), min_size=2, max_size=3)
            found["outbound"]["phases"][index] = sorted(draw(served))
    return found


@st.composite
def small_networks(draw, most=3, plain=False):
    """A main street, which may pass one controller twice, and perhaps a cross street that closes a loop."""
    names = "ABCDE"[: draw(st.integers(2, most))]
    by_name = {name: draw(signals(name, plain)) for name in names}
    path = names[0] + names if not plain and draw(st.integers(0, 5)) == 0 else names
    arterials = [draw(streets("Main", path, (2, 6), by_name, plain))]
    if draw(st.booleans()):
        arterials.append(draw(streets("Cross", names[0] + names[-1], (4, 8), by_name, plain)))
    return network(list(by_name.values()), arterials, CYCLE_S)
