"""What the engineer sees. Nothing here changes a plan or a controller.

- `retiming`, `fit`, `splits`: a plan beside the problem it is for, and whether a saved one still fits
- `notes`, `cycle_chart`: a plan's notes in order, and its delay on each cycle
- `lamps`, `diagram`: what each stop line shows, and the time-space diagram
- `layout`, `network_map`: where the signals are, and the map
- `sheet`, `spreadsheet`: the timing sheet, and its CSV
- `rendering`, `page`: the templates, and the report
- `snapshot`, `status_page`, `metrics`, `routes`, `server`, `monitor`: the daemon's pages, from a pass to the socket
"""
