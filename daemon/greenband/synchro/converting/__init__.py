"""The steps from a Synchro network to problems, in their order:

- `signals`, `actuation`, `swaps`, `sides`: a controller's timing, and which lefts may lead or lag
- `controllers`, `names`, `streets`: who can be coordinated, what each is called, and the streets between them
- `sections`, `groups`, `arterials`: streets cut, gathered and weighted
- `volumes`, `sharing`, `overloads`: the traffic, lane by lane
"""
