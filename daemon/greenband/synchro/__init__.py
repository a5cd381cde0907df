"""Synchro's Universal Traffic Data Format (UTDF 8), in and out. The layers, from the file up:

- `reader`, by way of `reading`: the file's text as the typed model in `network`
- `importer`, by way of `converting`: that model as problems
- `output`, `export`: problem files, and a plan written back into the UTDF file
"""
