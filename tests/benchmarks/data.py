"""Finding the real networks that the benchmarks need, none of which is in the repository."""

import os
from functools import wraps
from pathlib import Path

from support.outside import SHARED

REPOSITORY = "https://github.com/xyluo25/utdf2gmns"
_ADOT = "datasets/ADOT_Synchro_Network"
_ROUTES = f"{_ADOT}/Central Region/Files by Route"
PUBLIC = {  # the commit and the path of each file in that repository
    "apache-trail": ("fc42c87292", f"{_ADOT}/Central Region/Phoenix_Apache Trail(Old US60).csv"),
    "bullhead": ("fc42c87292", f"{_ADOT}/Northern Region/Bullhead Parkway SR95_PM1.csv"),
    "glendale-ave": ("fc42c87292", f"{_ADOT}/Central Region/Files from MAG/Phoenix_Ayres_Glendale_ave.csv"),
    "grand-ave": (
        "fc42c87292",
        f"{_ROUTES}/Grand Ave/Bonus Optimized MD Peak Hour Synchro Model SB Prog-Synchro10.csv",
    ),
    "grand-ave-am": ("132c072304", "utdf2gmns/engine/sigma_x/UTDF8.csv"),
    "i10-7th-ave": ("fc42c87292", f"{_ROUTES}/I-10/I-10 @ 7th Ave AM.csv"),
    "i10-interchanges": ("fc42c87292", f"{_ROUTES}/I-10/I-10 75th Ave to 43rd Ave_AM.csv"),
    "i17-dunlap": ("fc42c87292", f"{_ROUTES}/I-17/I-17 _ Dunlap Ave AM Altv3A.csv"),
    "sedona": ("09c3ac8d58", "datasets/Sedona/Sedona SR 89A 9-19-23 Optimized UTDF.csv"),
    "tempe": ("132c072304", "datasets/data_Tempe_network/UTDF.csv"),
    "us60-half-cycles": ("fc42c87292", f"{_ROUTES}/US60/US60 McDowell to L101_SAT.csv"),
}


def utdf_folder():
    return Path(os.environ.get("UTDF") or SHARED / "utdf").expanduser()


def utdf_file(name):
    """The file under its short name, or else at its place in a checkout. None if it is at neither."""
    places = [f"{name}.csv", *PUBLIC.get(name, ())[1:]]
    return next((path for place in places if (path := utdf_folder() / place).is_file()), None)


def needs_utdf(*names):
    def lacking():
        if not (absent := [name for name in names if utdf_file(name) is None]):
            return None
        where = f"are not in {utdf_folder()}" if os.environ.get("UTDF") else "do not come with Greenband"
        lines = [f"It needs Synchro files that {where}. Get them from {REPOSITORY}, and give UTDF=folder."]
        for name in absent:
            commit, path = PUBLIC.get(name, (None, None))
            lines.append(f"- {name}.csv" + (f': "{path}" at commit {commit}' if path else ""))
        return "\n".join(lines)

    return _skipping(lacking)


def _skipping(lacking):
    def decorate(benchmark):
        @wraps(benchmark)
        def run():
            if reason := lacking():
                print(f"\nSkipped {benchmark.__name__}. {reason}", flush=True)
            else:
                benchmark()

        return run

    return decorate
