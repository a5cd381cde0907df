"""Running timings of one coordinated group in the SUMO traffic simulator. Needs the `sumo` extra.

    imported = import_utdf(path)
    problem = imported.problems[0]
    with open_scenario(imported.network, problem) as scenario:
        timings = {"as_timed": as_timed(problem), "tls_coordinator": coordinated(scenario), "plan": plan.timing()}
        runs = scenario.run(timings, seeds=range(5))  # for each name, a Run for each seed
    figures = summarise(runs["plan"])
    figures.all.delay_s.mean, figures.through.stops.ci95, figures.teleports
    figures.approach_delay_s[14, "EB"], figures.movements[14, "EB", "L"].served_vph

`open_scenario` is in `scenario`, `coordinated` in `coordinator`, and `summarise` in `figures`.
"""
