"""The geometry of the diagrams, the map and the chart. The templates turn it into SVG."""
