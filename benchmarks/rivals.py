"""The example systems in Ciw and RePyability. Each function simulates up to a time and returns an answer."""


def ciw_ward(until: float) -> float:
    """The mean number of patients. A stay in a bed ends at the sum of the rates of recovery and death."""
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.18)],
        service_distributions=[ciw.dists.Exponential(0.12)],
        reneging_time_distributions=[ciw.dists.Exponential(0.02)],
        number_of_servers=[2],
    )
    return sum(record.exit_date - record.arrival_date for record in _ciw_records(network, until)) / until


def ciw_priority(until: float) -> float:
    """The mean number of routine jobs."""
    import ciw

    network = ciw.create_network(
        arrival_distributions={
            "urgent": [ciw.dists.Exponential(0.3)],
            "routine": [ciw.dists.Exponential(0.2)],
        },
        service_distributions={"urgent": [ciw.dists.Deterministic(1)], "routine": [ciw.dists.Gamma(2, 1)]},
        priority_classes={"urgent": 0, "routine": 1},
        number_of_servers=[1],
    )
    routine = [record for record in _ciw_records(network, until) if record.customer_class == "routine"]
    return sum(record.exit_date - record.arrival_date for record in routine) / until


def _ciw_records(network: object, until: float) -> list:
    import ciw

    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(until)
    return simulation.get_all_records()


def repyability_pumps(until: float, runs: int = 200) -> float:
    """The unavailability, in runs whose lengths add up to `until`."""
    import surpyval
    from repyability import RepairableRBD

    pump = {
        "reliability": surpyval.Weibull.from_params([1000, 1.5]),
        "repairability": surpyval.LogNormal.from_params([3, 0.8]),
    }
    edges = [("in", k) for k in range(3)] + [(k, "out") for k in range(3)]
    diagram = RepairableRBD(edges, {k: dict(pump) for k in range(3)}, k={"out": 2}, repair_crews=1)
    result = diagram.availability(
        until / runs,
        mc_samples=runs,
        seed=1,
        engine="numba",
        n_jobs=1,
        curve_points=10,
        control_variate=False,
    )
    return result.system_downtime / until
