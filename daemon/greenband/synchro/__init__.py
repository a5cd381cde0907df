"""Synchro's Universal Traffic Data Format (UTDF 8), in and out. The layers, from the file up:

- `sheet`, `numbers`: text to rows and cells
- `reader`, `roads`, `units`, `plans`: rows to the typed model in `network`
- `signals`, `actuation`, `swaps`, `sides`: a controller's timing, and which lefts may lead or lag
- `controllers`, `streets`: who can be coordinated, and the streets between them
- `sections`, `groups`, `arterials`: streets cut, gathered and weighted
- `volumes`, `sharing`, `overloads`: the traffic, lane by lane
- `importer`: all of these in turn, giving problems
- `output`, `export`: problem files, and a plan written back into the UTDF file
"""
