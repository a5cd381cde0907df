"""Synchro's Universal Traffic Data Format (UTDF 8), in and out.

sheet, numbers                   text to rows and cells
reader, roads, units, plans      rows to the typed model in `network`
signals, swaps                   a controller's timing, and which lefts may lead or lag
controllers, streets             who can be coordinated, and the streets between them
groups, arterials, importer      problems
output, export                   problem files, and a plan written back into the UTDF file
"""
