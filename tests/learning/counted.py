"""High St with a count loop on each approach, and nights of work on counts that are put in the store."""

from datetime import UTC, date, datetime, time, timedelta

from greenband.control.state_folder import StateFolder
from greenband.learning.learnt import NightJob, learnt_traffic, read_learnt
from greenband.learning.night import work
from greenband.learning.store import COUNTS_FILE, DAY_S, day_number, open_store
from greenband.site.load import read_site
from greenband_drivers.switchboard import Address
from support.town import high_street, period, site_text

MONDAY = date(2031, 6, 2)
WEEKDAYS = '"mon", "tue", "wed", "thu", "fri"'
LOOPS = {1: ("EB", 2), 2: ("WB", 6), 3: ("NB", 8), 4: ("SB", 4)}
TABLE = "Signal,Channel,Phase,Function,Direction,Movement\n" + "".join(
    f"{key},{channel},{phase},Stopbar Count,{direction},T\n"
    for key in "ABCD"
    for channel, (direction, phase) in LOOPS.items()
)
LEARNING = '\n[learning]\ndetectors = "detectors.csv"\n'
LOG_HEADINGS = "SignalID,Timestamp,EventCode,EventParam\n"
USUAL = {1: 160, 2: 60, 3: 30, 4: 25}  # vehicles in a quarter of an hour, by channel
REVERSED = USUAL | {1: 60, 2: 160}


def working_day(number):
    return MONDAY + timedelta(weeks=number // 5, days=number % 5)


def count_day(folder, day, vehicles=USUAL, only=None):
    """From 07:00 to 08:00. `only` gives some signals other figures, or None for no counts."""
    folder.path.mkdir(exist_ok=True)
    with open_store(folder.path / COUNTS_FILE) as store:
        for key in "ABCD":
            starts_s = range(day_number(day) * DAY_S + 7 * 3600, day_number(day) * DAY_S + 8 * 3600, 900)
            if (own := (only or {}).get(key, {})) is not None:
                store.add_quarters("counts", key, dict.fromkeys(starts_s, vehicles | own))


def logged_hour(day, on_green=6, signal="B"):
    """An hour of 60 s cycles. In each, ten vehicles cross loops 1 and 5."""
    start, events = datetime.combine(day, time(7)), []
    for cycle_s in range(0, 3601, 60):
        events += [(cycle_s + at_s, code, 2) for at_s, code in ((0, 1), (30, 8), (34, 10))]
        for number in range(10):
            arrives_s = cycle_s + 2 * number + (1 if number < on_green else 38)
            events += [(arrives_s, 82, 5), (arrives_s + 0.3, 81, 5)]
            events += [(cycle_s + 2 * number + 2, 82, 1), (cycle_s + 2 * number + 2.3, 81, 1)]
    return [f"{signal},{start + timedelta(seconds=at_s):%F %T.%f},{code},{n}\n" for at_s, code, n in sorted(events)]


class Nights:
    def __init__(self, folder, more=""):
        self.path, self.folder, self.days = folder / "site.toml", StateFolder(folder / "state"), 0
        addresses = {key: Address("ntcip", "127.0.0.1", port) for port, key in enumerate("ABCD", 1)}
        self._text = site_text(high_street(), addresses, more=period("am", "07:00", "08:00", 1, WEEKDAYS) + LEARNING)
        self.add_to_site(more)
        self.table = folder / "detectors.csv"
        self.table.write_text(TABLE)
        self.folder.path.mkdir()

    def add_to_site(self, more):
        self.path.write_text(self._text + more)
        self.site = read_site(self.path)

    def count(self, days, vehicles=USUAL, **only):
        for _ in range(days):
            count_day(self.folder, working_day(self.days), vehicles, only)
            self.days += 1
        return self.night()

    def job(self, day=None):
        at = datetime.combine(day or working_day(self.days), time(2, 30), UTC)
        return NightJob(self.site, self.site.learning, self.path.parent, self.folder.path, at.timestamp(), "")

    def night(self, day=None):
        assert work(self.job(day)) is None
        return read_learnt(self.folder)

    @property
    def traffic(self):
        return learnt_traffic(self.site, read_learnt(self.folder))["am"]

    def vph(self, approach):
        return self.traffic.volumes_vph[approach, "T"].typical
