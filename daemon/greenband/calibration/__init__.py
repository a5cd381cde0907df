"""Learning the traffic from count sheets and event logs. Pure; `calibrate.py` is the way in."""
