"""UTDF text as rows and cells (`sheet`, `numbers`), and those as roads and timing plans (`roads`, `units`, `plans`)."""
